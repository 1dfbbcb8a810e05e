package compattest

import (
	"encoding/json"
	"io"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/internal/compat"
	"github.com/coppice-grid/coppice/internal/config"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/testnet"
)

// eachFixture runs check on a copy of each.
func eachFixture(t *testing.T, check func(site, record)) {
	t.Parallel()
	kept := compat.Kept(t, archiveName)
	if testnet.Isolate(t) == nil {
		return
	}
	for set, archive := range kept {
		t.Run(set, func(t *testing.T) {
			s := newSite(t)
			check(s, s.unpack(archive))
		})
	}
}

// startSeDs gives them no token, so they have only their stored identities.
func (s site) startSeDs() {
	s.sed("idle", "drained")
	for _, name := range []string{"one", "two"} {
		s.sed(name, "running", "COPPICE_LABELS=later=yes,sed="+name)
	}
	if declared := s.run(admin, "flow network"); !regexp.MustCompile(`(?m)^one +7 `).MatchString(declared) {
		s.t.Errorf("the declared network is lost:\n%s", declared)
	}
}

func (s site) checkSecrets(seen record) {
	file, err := config.LoadClient(s.path("ada.yaml"))
	must(s.t, err)
	for pass, want := range map[string]int{seen.Pass: http.StatusOK, seen.VoidPass: http.StatusUnauthorized} {
		request, err := http.NewRequest(http.MethodGet, "http://"+file.Masters[0]+"/api/v1/session", nil)
		must(s.t, err)
		request.Header.Set("Authorization", "Bearer "+pass)
		response, err := http.DefaultTransport.RoundTrip(request)
		must(s.t, err)
		body, err := io.ReadAll(response.Body)
		must(s.t, response.Body.Close())
		if err != nil || response.StatusCode != want || want == http.StatusOK && !strings.Contains(string(body), `"ada"`) {
			s.t.Errorf("%s gave %d %s, %v", pass, response.StatusCode, body, err)
		}
	}
	s.run("cy", "login "+seen.Token)
	s.run("cy", "call echo 1")
}

func TestStoredGridOpensWhole(t *testing.T) {
	eachFixture(t, func(s site, seen record) {
		s.up("")
		s.compare(seen.Resting)
		s.startSeDs()
		s.compare(seen.Working)
		s.checkSecrets(seen)
	})
}

func TestBackupRestoresWhole(t *testing.T) {
	eachFixture(t, func(s site, seen record) {
		must(s.t, os.RemoveAll(s.path("grid/master-1")))
		s.run(admin, "master restore grid.backup --name master-1 --state-dir grid/master-1")
		s.up("")
		needsData := func(seen sight) bool { return seen.NeedsData || strings.HasPrefix(seen.Command, "data list") }
		s.compare(slices.DeleteFunc(seen.Resting, needsData))
		s.startSeDs()
		s.compare(slices.DeleteFunc(seen.Working, needsData))
		s.checkSecrets(seen)
	})
}

func TestFixturesOutlastTheirReaders(t *testing.T) {
	for set, archive := range compat.Kept(t, archiveName) {
		s := site{t: t, dir: t.TempDir()}
		s.unpack(archive)
		all := make(map[string]identity.PEM)
		for _, user := range []string{admin, "ada", "bob"} {
			file, err := config.LoadClient(s.path(user + ".yaml"))
			must(t, err)
			all[user] = identity.PEM{CA: file.CA, Certificate: file.Certificate, Key: file.Key}
		}
		for _, node := range []string{"grid/agent-1", "idle", "one", "two"} {
			var pem identity.PEM
			must(t, json.Unmarshal([]byte(s.read(node+"/node.json")), &pem))
			all[node] = pem
		}
		for name, pem := range all {
			creds, err := pem.Parse()
			must(t, err)
			if issued, expires := creds.Life(); expires.Sub(issued) < 99*365*24*time.Hour {
				t.Errorf("%s: the certificate of %s expires at %s", set, name, expires)
			}
		}
	}
}

// The versions inside a Raft log and inside the store's objects are under checksums, so the tests
// of their own packages raise those.
func TestNewerFormatsAreRefusedAndLeftUntouched(t *testing.T) {
	eachFixture(t, func(s site, seen record) {
		const (
			master = "master --state-dir grid/master-1"
			plan   = "flow plan stream.yaml --network network.yaml"
		)
		stored := func() map[string]string {
			files := s.files(".")
			maps.DeleteFunc(files, func(name, _ string) bool { return filepath.Base(name) == "lock" || filepath.Base(name) == "pid" })
			return files
		}
		refuses := func(what, command string) {
			before := stored()
			if _, message, code := s.try("ada", command); code == 0 || !strings.Contains(message, "upgrade Coppice") {
				s.t.Errorf("with a newer %s, coppice %s gave %d: %s", what, command, code, message)
			}
			if after := stored(); !maps.Equal(before, after) {
				maps.DeleteFunc(after, func(name, hash string) bool { return before[name] == hash })
				s.t.Errorf("with a newer %s, coppice %s changed %v", what, command, after)
			}
		}
		// Each version gets a 9 before it, or in a backup becomes one.
		for _, c := range []struct{ file, before, command string }{
			{"grid/grid.json", `"version": `, "up --detach --dir grid"},
			{"grid/master-1/node.json", `"version": `, master},
			{"grid/master-1/raft/label.json", `"version":`, master},
			{"grid/master-1/raft/label.json", `"version":`, "master recover --state-dir grid/master-1"},
			{"grid/agent-1/node.json", `"version": `, "agent --state-dir grid/agent-1"},
			{"one/node.json", `"version": `, "sed --state-dir one"},
			{"ada.yaml", "version: ", "job list"},
			{"grid.backup", "coppice backup\n", "master restore grid.backup --state-dir restored"},
			{"stream.yaml", "version: ", plan},
			{"network.yaml", "version: ", plan},
			{"stream.profile.json", `"version": `, plan},
			{"stream.profile.json", `"version": `, "flow profile stream.yaml"},
		} {
			text := s.read(c.file)
			s.write(c.file, strings.Replace(text, c.before, c.before+"9", 1))
			refuses(c.file, c.command)
			s.write(c.file, text)
		}
		digit := strings.IndexAny(seen.Token, "0123456789")
		refuses("token", "login --config cy.yaml "+seen.Token[:digit]+"9"+seen.Token[digit:])

		// What a client remembers is only a help, so a newer file is passed over.
		const known = `{"version": 9, "masters": 7}`
		s.write("ada.yaml.known", known)
		s.up("")
		s.sed("one", "running", "COPPICE_LABELS=sed=none")
		if s.run("ada", "call echo 1"); s.read("ada.yaml.known") != known {
			s.t.Error("a newer ada.yaml.known was changed")
		}
	})
}
