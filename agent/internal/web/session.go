package web

import (
	"bytes"
	"cmp"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/coppice-grid/coppice/agent/internal/passes"
	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/view"
	"github.com/coppice-grid/coppice/internal/wake"
	pb "github.com/coppice-grid/coppice/proto"
)

// signInForm is what the sign-in page shows. Next is a place in the dashboard, such as "#/jobs/5".
type signInForm struct{ Error, Token, Next string }

func (s *Server) showSignIn(x *exchange, status int, form signInForm) error {
	var page bytes.Buffer
	if err := s.signInPage.Execute(&page, form); err != nil {
		return err
	}
	return x.send(status, "text/html; charset=utf-8", page.Bytes())
}

// followLink signs in by a one-time link, or shows the form.
func (s *Server) followLink(x *exchange) error {
	form, h := signInForm{Token: x.query("code"), Next: x.query("next")}, x.request.Header
	switch site := h.Get("Sec-Fetch-Site"); {
	case h.Get("Sec-Purpose") != "":
		return fault.New(fault.Unavailable, "a link is not spent on a prefetch; open it")
	case form.Token == "" || x.request.Method == http.MethodHead:
		return s.showSignIn(x, http.StatusOK, signInForm{Next: form.Next})
	case site != "" && site != "none" && site != "same-origin":
		// Another site must not sign a user in under a name of its own choice, unasked.
		return s.showSignIn(x, http.StatusOK, form)
	}
	return s.signIn(x, form)
}

// takeForm signs in by the form of this master, or by that with which another hands a session over.
func (s *Server) takeForm(x *exchange) error {
	x.request.Body = http.MaxBytesReader(nil, x.request.Body, maxHeader)
	form := signInForm{Token: x.request.PostFormValue("token"), Next: x.request.PostFormValue("next")}
	if sameOrigin.Check(x.request) != nil && !slices.Contains(s.others(x), x.request.Header.Get("Origin")) {
		return s.showSignIn(x, http.StatusForbidden, form)
	}
	return s.signIn(x, form)
}

func (s *Server) signIn(x *exchange, form signInForm) error {
	secret := form.Token
	if link, err := url.Parse(strings.TrimSpace(secret)); err == nil && link.Query().Has("code") {
		secret = link.Query().Get("code")
	}
	var session *pb.UsePassResponse
	cookie, err := passes.NewSecret(records.SessionPass), checkSecret(secret)
	if err == nil {
		session, err = s.use(x.ctx(), &pb.UsePassRequest{Hash: records.Hash(identity.Tidy(secret)), Use: pb.PassUse_PASS_USE_SIGN_IN, Next: records.Hash(cookie)})
	}
	if errors.Is(err, unauthenticated) {
		form.Token = ""
	}
	if err != nil {
		form.Error = err.Error()
		return s.showSignIn(x, statusOf(err), form)
	}
	s.setCookie(x, cookie, int(time.Until(view.Time(session.GetExpires())).Seconds())+1)
	home := url.URL{Path: "/"}
	if place, err := url.Parse("#" + strings.TrimPrefix(form.Next, "#")); err == nil {
		home.Fragment, home.RawFragment = place.Fragment, place.RawFragment
	}
	x.Header().Set("Location", home.String())
	x.WriteHeader(http.StatusSeeOther)
	return nil
}

// setCookie is lax about other sites, so that a link to a job works from mail. No GET changes anything.
func (s *Server) setCookie(x *exchange, value string, seconds int) {
	http.SetCookie(x, &http.Cookie{
		Name: s.cookieName(), Value: value, Path: "/", MaxAge: seconds, HttpOnly: true, SameSite: http.SameSiteLaxMode,
		Secure: x.request.TLS != nil || x.request.Header.Get("X-Forwarded-Proto") == "https",
	})
}

func (s *Server) uploadLimit() int64 {
	return int64(min(cmp.Or(s.Host.Config.UploadLimit, defaultUploadLimit), 1<<62))
}

func (s *Server) showSession(x *exchange) error {
	return x.reply(object{
		"user": x.pass.GetUser(), "role": x.pass.GetRole(), "expires": view.Time(x.pass.GetExpires()), "now": time.Now().UTC(),
		"grid": s.Host.Creds.Grid().Grid(), "master": s.Host.Creds.Name, "masters": s.others(x), "upload_limit": s.uploadLimit(),
	})
}

func (s *Server) signOut(x *exchange) error {
	if _, err := s.use(x.ctx(), &pb.UsePassRequest{Hash: x.hash, Use: pb.PassUse_PASS_USE_SIGN_OUT}); err != nil {
		return err
	}
	// A master that follows hears of it a moment after the leader.
	for backoff := (wake.Backoff{}); passes.Check(s.Replica, x.hash) != nil; {
		if !backoff.Wait(x.ctx()) {
			return x.ctx().Err()
		}
	}
	if x.holds(records.SessionPass) {
		s.setCookie(x, "", -1)
	}
	x.WriteHeader(http.StatusNoContent)
	return nil
}

func (s *Server) handOver(x *exchange) error {
	if !x.holds(records.SessionPass) {
		return fault.New(fault.Invalid, "a token needs no handing over; it works at every master")
	}
	code := passes.NewSecret(records.LinkPass)
	link, err := s.use(x.ctx(), &pb.UsePassRequest{Hash: x.hash, Use: pb.PassUse_PASS_USE_HAND_OVER, Next: records.Hash(code)})
	if err != nil {
		return err
	}
	return x.reply(object{"code": code, "expires": view.Time(link.GetExpires())})
}
