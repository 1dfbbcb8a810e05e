//go:build unix

package agent_test

import (
	"math"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/node"
	"github.com/coppice-grid/coppice/internal/testgrid"
	pb "github.com/coppice-grid/coppice/proto"
)

func TestJoin(t *testing.T) {
	t.Parallel()
	g := testgrid.Start(t, testgrid.Options{})
	type (
		token   = pb.CreateTokenRequest
		request = pb.JoinRequest
	)
	for name, c := range map[string]struct {
		token   *token
		request *request
		kind    fault.Kind
		// want is part of the error, or else the name that is given.
		want string
	}{
		"expired":             {&token{Role: "sed", Lifetime: 1}, &request{Role: "sed", Name: "x"}, fault.Denied, "expired at"},
		"sed as agent":        {&token{Role: "sed"}, &request{Role: "agent", Name: "x"}, fault.Denied, "for the role sed"},
		"sed as user":         {&token{Role: "sed"}, &request{Name: "x"}, fault.Denied, "for the role sed"},
		"user as admin":       {&token{Role: "user"}, &request{Role: "admin", Name: "x"}, fault.Denied, "for the role user"},
		"another name":        {&token{Role: "sed", Name: "y"}, &request{Role: "sed", Name: "x"}, fault.Denied, `for the name "y"`},
		"bad name":            {&token{Role: "user"}, &request{Name: "a/b"}, fault.Invalid, "the name"},
		"the master's name":   {&token{Role: "sed"}, &request{Role: "sed", Name: "m1"}, fault.Conflict, "in use"},
		"a user's name":       {&token{Role: "user"}, &request{Name: "admin"}, fault.Conflict, "in use"},
		"an admin's name":     {&token{Role: "admin"}, &request{Name: "admin"}, fault.Conflict, "in use"},
		"a default is varied": {&token{Role: "user"}, &request{Name: "admin", NameIsDefault: true}, "", "admin-2"},
		"the token's name":    {&token{Role: "user", Name: "ada"}, &request{Name: "x", NameIsDefault: true}, "", "ada"},
		"a second machine":    {&token{Role: "admin", Name: "admin"}, &request{Name: "admin"}, "", "admin"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			creds, err := join(t, tokenFor(t, g, c.token), c.request)
			if c.kind != "" {
				wantError(t, err, c.kind, c.want)
			} else if must(t, err); creds.Name != c.want || string(creds.Role) != c.token.GetRole() {
				t.Errorf("joined as %v, want the %s %s", creds.Principal, c.token.GetRole(), c.want)
			}
		})
	}
	t.Run("unknown", func(t *testing.T) {
		unknown := tokenFor(t, g, &token{Role: "user"})
		unknown.Secret[0]++
		_, err := join(t, unknown, &request{Name: "x"})
		wantError(t, err, fault.Denied, "does not know this token")
	})
	t.Run("repeated with one key", func(t *testing.T) {
		key, err := identity.NewKey()
		must(t, err)
		for range 2 {
			creds, _, err := access.Join(patient(t), tokenFor(t, g, &token{Role: "sed"}), key, &request{Role: "sed", Name: "again", NameIsDefault: true})
			if must(t, err); creds.Name != "again" {
				t.Errorf("joined as %s", creds.Name)
			}
		}
	})
	t.Run("at once under one name", func(t *testing.T) {
		shared, names := tokenFor(t, g, &token{Role: "sed"}), make([]string, 16)
		var joiners errgroup.Group
		for i := range names {
			joiners.Go(func() error {
				creds, err := join(t, shared, &request{Role: "sed", Name: "twin", NameIsDefault: true})
				if err == nil {
					names[i] = creds.Name
				}
				return err
			})
		}
		must(t, joiners.Wait())
		if slices.Sort(names); len(slices.Compact(slices.Clone(names))) != len(names) {
			t.Errorf("joined as %v", names)
		}
	})
	t.Run("bad tokens are not made", func(t *testing.T) {
		for _, bad := range []*token{{}, {Role: "root"}, {Role: "sed", Name: "A B"}, {Role: "sed", Lifetime: -1}, {Role: "sed", Lifetime: math.MaxInt64}} {
			_, err := g.Admin.CreateToken(patient(t), bad)
			wantError(t, err, fault.Invalid, "")
		}
	})
}

func TestOneNodeForEachNameAndDirectory(t *testing.T) {
	t.Parallel()
	g := testgrid.Start(t, testgrid.Options{Tree: "m1(s1)", Env: []string{"COPPICE_DETECTION_TIME=1s"}})
	s1 := g.Process("s1")

	twin := g.Node("sed", "twin", "COPPICE_NAME=s1").Start()
	wantExit(t, twin, `the name "s1" is in use`)
	wantExit(t, g.Node("sed", "lodger", "COPPICE_STATE_DIR="+s1.Dir).Start(), "is in use by another process")

	clone := g.Prepare("sed", "clone", "COPPICE_NAME=s1")
	must(t, os.CopyFS(clone.Dir, os.DirFS(s1.Dir)))
	wantExit(t, clone.Start(), "an empty state directory")
	g.AwaitNode("s1")

	s1.Kill()
	g.AwaitTree("m1")
	twin.Start()
	g.AwaitTree("m1(s1)")
	wantExit(t, s1.Start(), "another node has joined as s1")
	wantCallsWork(t, g)
}

func TestNodeThatCannotJoinSaysWhy(t *testing.T) {
	t.Parallel()
	g := testgrid.Start(t, testgrid.Options{})
	listen, err := node.LastingLoopbackAddress()
	must(t, err)
	closed, err := node.LastingLoopbackAddress()
	must(t, err)
	foreign := tokenFor(t, g, &pb.CreateTokenRequest{Role: "sed"})
	foreign.Grid = foreigner(t).Grid()
	astray := g.Node("sed", "astray", "COPPICE_LISTEN="+listen, "COPPICE_ADVERTISE="+closed)
	for text, p := range map[string]*testgrid.Process{
		"set COPPICE_TOKEN":      g.Prepare("sed", "none", "COPPICE_CONFIG="+filepath.Join(g.Dir, "absent.yaml")),
		"for the role agent":     g.Prepare("sed", "role", "COPPICE_TOKEN="+g.Token("agent", "")),
		"cut short":              g.Prepare("sed", "short", "COPPICE_TOKEN="+g.Token("sed", "")[:60]),
		"another grid":           g.Prepare("sed", "foreign", "COPPICE_TOKEN="+foreign.Encode()),
		"cannot reach " + closed: astray,
	} {
		wantExit(t, p.Start(), text)
	}
	astray.Env = slices.Concat(astray.Env, []string{"COPPICE_ADVERTISE="})
	astray.Start()
	g.AwaitTree("m1(astray)")
}
