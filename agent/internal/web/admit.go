package web

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/coppice-grid/coppice/agent/internal/passes"
	"github.com/coppice-grid/coppice/agent/internal/records"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/transport"
	"github.com/coppice-grid/coppice/internal/wake"
	pb "github.com/coppice-grid/coppice/proto"
)

const (
	// pageHeader marks a request of the dashboard's own. No other site can make a browser send it.
	pageHeader = "Coppice-Page"
	// recheckPeriod is how long a stream outlasts its pass at most.
	recheckPeriod = time.Second
)

var sameOrigin = http.NewCrossOriginProtection()

// cookieName differs between grids, since a browser gives a host's cookies to all its ports.
func (s *Server) cookieName() string { return "coppice-" + s.Host.Creds.Grid().Grid() }

// admit runs serve for as long as the request's pass is good for the route.
func (s *Server) admit(x *exchange, r route, serve func()) (err error) {
	if err := s.authenticate(x); errors.Is(err, unauthenticated) && r.page {
		return s.showSignIn(x, http.StatusUnauthorized, signInForm{})
	} else if err != nil {
		return err
	}
	if x.holds(records.MetricsPass) && r.open != toScrapers {
		return fault.New(fault.Denied, "this token reads only metrics; get one for the rest with: coppice ui --api-token")
	}
	who := identity.Principal{Name: x.pass.GetUser(), Role: identity.Role(x.pass.GetRole()), Generation: x.pass.GetGeneration()}
	if x.guest, err = s.guests.enter(s.Config, who, r.open == toScrapers); err != nil {
		return err
	}
	defer s.guests.leave(x.guest, r.open == toScrapers)
	var watcher sync.WaitGroup
	defer watcher.Wait()
	ctx, end := context.WithCancelCause(x.ctx())
	defer end(nil)
	if r.lasting {
		watcher.Go(func() { s.watch(ctx, x.hash, end) })
	} else {
		defer time.AfterFunc(answerTime, func() { end(errSlow) }).Stop()
	}
	x.request = x.request.WithContext(ctx)
	serve()
	return nil
}

var errSlow = fault.New(fault.Unavailable, "the grid gave no answer in %s; try again, or check it with: coppice doctor", answerTime)

// watch ends a request once its pass is void.
func (s *Server) watch(ctx context.Context, hash string, end context.CancelCauseFunc) {
	wake.Every(ctx, recheckPeriod, func() {
		if passes.Check(s.Replica, hash) == nil {
			if _, err := s.use(ctx, &pb.UsePassRequest{Hash: hash}); errors.Is(err, unauthenticated) {
				end(err)
			}
		}
	})
}

func (x *exchange) holds(kind records.PassKind) bool { return x.pass.GetKind() == string(kind) }

// authenticate goes by this master's own records, which serve with no leader too. It asks the leader
// only about a secret that they lack, which may be one that is just being replicated.
func (s *Server) authenticate(x *exchange) (err error) {
	header := x.request.Header.Get("Authorization")
	scheme, secret, _ := strings.Cut(header, " ")
	if cookie, err := x.request.Cookie(s.cookieName()); header == "" && err == nil {
		secret = cookie.Value
	} else if !strings.EqualFold(scheme, "Bearer") {
		secret = ""
	}
	x.hash = records.Hash(identity.Tidy(secret))
	if x.pass = passes.Check(s.Replica, x.hash); x.pass == nil {
		switch {
		case !s.strangers.allow(x.source()):
			return errStranger
		case secret == "":
			return fault.New(unauthenticated, "this needs the header Authorization: Bearer TOKEN; get a token with: coppice ui --api-token")
		}
		if err := checkSecret(secret); err != nil {
			return err
		}
		if x.pass, err = s.use(x.ctx(), &pb.UsePassRequest{Hash: x.hash}); err != nil {
			return err
		}
	}
	changes := x.request.Method != http.MethodGet && x.request.Method != http.MethodHead
	switch {
	case x.holds(records.LinkPass) || x.holds(records.SessionPass) != (header == ""):
		return fault.New(unauthenticated, "a %s pass is no good here; get a token with: coppice ui --api-token", x.pass.GetKind())
	case header == "" && changes && (x.request.Header.Get(pageHeader) == "" || sameOrigin.Check(x.request) != nil):
		return fault.New(fault.Denied, "with a cookie, only the dashboard itself may change anything; in a program, use a token from: coppice ui --api-token")
	}
	return nil
}

// checkSecret refuses what cannot be a pass, without troubling the leader.
func checkSecret(secret string) error {
	if _, err := identity.ParseToken(secret); err == nil {
		return fault.New(unauthenticated, "that is a join token; trade it with: coppice login TOKEN, and then run: coppice ui")
	}
	if !passes.Plausible(identity.Tidy(secret)) {
		return fault.New(unauthenticated, "that is not a whole token, which starts with coppice-token-; copy it again, or get one with: coppice ui --api-token")
	}
	return nil
}

// use asks the leader, as this master.
func (s *Server) use(ctx context.Context, request *pb.UsePassRequest) (*pb.UsePassResponse, error) {
	ctx, cancel := context.WithTimeout(ctx, answerTime)
	defer cancel()
	pass, err := transport.Ask(ctx, s.Host.Masters, pb.NewPassServiceClient, pb.PassServiceClient.UsePass, request)
	if errors.Is(err, fault.NotFound) || errors.Is(err, fault.Denied) {
		err = fault.New(unauthenticated, "%w", err)
	}
	return pass, err
}
