package config

import (
	"encoding/pem"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/fd"
	"github.com/coppice-grid/coppice/internal/fault"
)

func sampleClient() Client {
	block := func(kind, content string) string {
		return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: []byte(strings.Repeat(content, 30))}))
	}
	return Client{
		Masters: []string{"m1.lab:7000", "[::1]:7001"}, Agents: []string{"127.0.0.1:22"},
		CA: block("CERTIFICATE", "old") + block("CERTIFICATE", "new"), Certificate: block("CERTIFICATE", "ann"), Key: block("PRIVATE KEY", "key"),
		Detector: fd.QoS{Detection: 1500 * time.Millisecond, MistakeDuration: time.Second},
	}
}

// save writes the sample to path and returns the file's text.
func save(t *testing.T, path string) string {
	t.Helper()
	err := SaveClient(path, sampleClient())
	text, readErr := os.ReadFile(path)
	if err := errors.Join(err, readErr); err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestAClientFileHoweverItWasSaved(t *testing.T) {
	path := filepath.Join(isolate(t), "new", "client.yaml")
	for name, text := range resaved(save(t, path)) {
		want := sampleClient()
		want.Path = write(t, text)
		if got, err := LoadClient(want.Path); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
	if info, err := os.Stat(path); err != nil || runtime.GOOS != "windows" && info.Mode().Perm() != 0o600 {
		t.Errorf("got %v, %v", info, err)
	}
	t.Setenv("COPPICE_DETECTION_TIME", "9s")
	t.Setenv("COPPICE_SLOTS", "of no concern to a client")
	if c, err := LoadClient(path); err != nil || c.Detector != (fd.QoS{Detection: 9 * time.Second, MistakeDuration: time.Second}) {
		t.Errorf("got %+v, %v", c.Detector, err)
	}
}

func TestWhereTheClientFileIsFound(t *testing.T) {
	home := isolate(t)
	_, err := LoadClient("")
	wantError(t, err, fault.NotFound, "`coppice up`, or join one with `coppice login TOKEN`")
	saveAndFind := func(path, argument string) {
		t.Helper()
		save(t, path)
		if c, err := LoadClient(argument); err != nil || c.Path != path {
			t.Errorf("found %q, %v; want %q", c.Path, err, path)
		}
	}
	grid, _ := LocalGridDir()
	saveAndFind(filepath.Join(grid, "client.yaml"), "")
	own, _ := UserClientFile()
	saveAndFind(own, "")
	t.Setenv(clientFileVariable, filepath.Join(home, "named"))
	_, err = LoadClient("")
	wantError(t, err, fault.NotFound, clientFileVariable)
	saveAndFind(filepath.Join(home, "named"), "")
	saveAndFind(filepath.Join(home, "given"), "~/given")
}

func TestBadClientFiles(t *testing.T) {
	good := save(t, filepath.Join(isolate(t), "client.yaml"))
	keyLine := strings.Split(sampleClient().Key, "\n")[1]
	edit := func(from, to string) string { return strings.Replace(good, from, to, 1) }
	for text, want := range map[string]string{
		"slots: 1":                             "not a client's file",
		"version: one":                         "c.yaml:1: version: expected a whole number",
		"version: 1":                           `has no "masters"`,
		edit("masters:", "master:"):            `c.yaml:3: unknown key "master"; the nearest valid key is "masters"`,
		edit("m1.lab:7000", "m1.lab"):          "c.yaml:4: masters: expected HOST:PORT",
		edit("  "+keyLine, keyLine):            "c.yaml:",
		edit(keyLine, keyLine[1:]):             "key: expected whole PEM blocks",
		good[:len(good)-20]:                    "key: expected whole PEM blocks",
		good[:strings.Index(good, "\nkey: |")]: `has no "key"`,
	} {
		_, err := LoadClient(write(t, text))
		wantError(t, err, fault.Invalid, want)
		if err != nil && strings.Contains(err.Error(), keyLine[4:20]) {
			t.Errorf("the key shows in: %v", err)
		}
	}
	_, err := LoadClient(write(t, "future: x\n"+edit("version: 1", "version: 2")))
	wantError(t, err, fault.Incompatible, "format version 2")
}

func TestStateHome(t *testing.T) {
	home := isolate(t)
	for goos, want := range map[string]string{"linux": ".local/state/coppice", "darwin": "Library/Application Support/coppice/state", "windows": "coppice"} {
		for xdg, want := range map[string]string{"": want, "relative": want, filepath.Join(home, "xdg"): "xdg/coppice"} {
			t.Setenv("XDG_STATE_HOME", xdg)
			if got, err := stateHome(goos); err != nil || got != filepath.Join(home, want) {
				t.Errorf("%s with %q: got %q, %v", goos, xdg, got, err)
			}
		}
	}
}

func TestARenewalChangesOnlyTheCertificate(t *testing.T) {
	want := sampleClient()
	want.Path = filepath.Join(isolate(t), "client.yaml")
	save(t, want.Path)
	want.Certificate = want.CA
	t.Setenv("COPPICE_DETECTION_TIME", "9s")
	err := errors.Join(SaveCertificate(want.Path, want.Key, want.Certificate), SaveCertificate(want.Path, "another user's key", want.Key))
	t.Setenv("COPPICE_DETECTION_TIME", "")
	if got, loadErr := LoadClient(want.Path); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v, %v", got, err, loadErr)
	}
}
