package config

import (
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/goccy/go-yaml"

	"github.com/coppice-grid/coppice/fd"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/textfile"
	"github.com/coppice-grid/coppice/internal/yamlfile"
)

const (
	clientFileVariable = "COPPICE_CONFIG"
	clientVersion      = 1
	logInAgain         = "get a new file with `coppice login TOKEN`"
)

// Client is what a client needs to reach a grid, and to prove who it is.
type Client struct {
	// Masters and Agents are HOST:PORT.
	Masters, Agents []string
	// CA, Certificate and Key are PEM.
	CA, Certificate, Key string
	Detector             fd.QoS
	// Path is where the file was read. It is not stored.
	Path string
}

// LoadClient reads a client's file. If path is empty, it is the one that COPPICE_CONFIG names, else
// the user's own, else the local grid's. The detector's environment variables beat the file.
func LoadClient(path string) (Client, error) {
	if path != "" {
		return readClient(path, "")
	}
	if path = os.Getenv(clientFileVariable); path != "" {
		return readClient(path, ", which "+clientFileVariable+" names")
	}
	var candidates []string
	if own, err := UserClientFile(); err == nil {
		candidates = append(candidates, own)
	}
	if grid, err := LocalGridDir(); err == nil {
		candidates = append(candidates, filepath.Join(grid, clientFileName))
	}
	for _, path := range candidates {
		// A file that is there but unreadable must not send the calls to another grid.
		if _, err := os.Lstat(path); !errors.Is(err, fs.ErrNotExist) {
			return readClient(path, "")
		}
	}
	if len(candidates) == 0 {
		return Client{}, noClientFile(": there is no home folder, and " + clientFileVariable + " is not set")
	}
	return Client{}, noClientFile(" at " + strings.Join(candidates, " or "))
}

func noClientFile(where string) error {
	return fault.New(fault.NotFound, "found no client file%s; start a grid on this machine with `coppice up`, or join one with `coppice login TOKEN`", where)
}

func readClient(path, origin string) (Client, error) {
	c, err := readClientFile(path, origin)
	if err != nil {
		return Client{}, err
	}
	shared := Node{Detector: c.Detector}
	if err := override(&shared, detectorSettings, nil); err != nil {
		return Client{}, err
	}
	c.Detector = shared.Detector
	return c, nil
}

// readClientFile leaves the environment out.
func readClientFile(path, origin string) (Client, error) {
	path, err := expandHome(path)
	if err != nil {
		return Client{}, err
	}
	entries, err := readYAML(path)
	if errors.Is(err, fs.ErrNotExist) {
		return Client{}, noClientFile(" at " + path + origin)
	} else if err != nil {
		return Client{}, err
	}
	// The version comes first, since a later format may have keys that this one lacks.
	if err := checkVersion(path, entries); err != nil {
		return Client{}, err
	}
	c := Client{Path: path}
	var shared Node
	for _, e := range entries {
		switch e.Key {
		case "version":
		case "masters":
			c.Masters, err = readPeers(e)
		case "agents":
			c.Agents, err = readPeers(e)
		case "ca":
			c.CA, err = readPEM(e)
		case "certificate":
			c.Certificate, err = readPEM(e)
		case "key":
			c.Key, err = readPEM(e)
		default:
			err = applyEntry(&shared, e, detectorSettings, "version", "masters", "agents", "ca", "certificate", "key")
		}
		if err != nil {
			return Client{}, err
		}
	}
	if key := c.missing(); key != "" {
		return Client{}, fault.New(fault.Invalid, "%s has no %q; %s", path, key, logInAgain)
	}
	c.Detector = shared.Detector
	return c, nil
}

func (c Client) missing() string {
	switch {
	case len(c.Masters)+len(c.Agents) == 0:
		return "masters"
	case c.CA == "":
		return "ca"
	case c.Certificate == "":
		return "certificate"
	case c.Key == "":
		return "key"
	}
	return ""
}

func checkVersion(path string, entries []yamlfile.Entry) error {
	i := slices.IndexFunc(entries, func(e yamlfile.Entry) bool { return e.Key == "version" })
	if i < 0 {
		return fault.New(fault.Invalid, `%s is not a client's file, since it has no "version: %d"; check the path, or %s`, path, clientVersion, logInAgain)
	}
	text, err := entries[i].Text()
	if err != nil {
		return err
	}
	version, err := parseCount(text)
	if version > clientVersion {
		return fault.NewerFormat(path, version, clientVersion)
	}
	return entries[i].Blame(err)
}

func readPeers(list yamlfile.Entry) ([]string, error) {
	var peers []string
	for _, e := range list.Elements() {
		text, err := e.Text()
		if err != nil {
			return nil, err
		}
		peer, err := parsePeer(text)
		if err != nil {
			return nil, e.Blame(err)
		}
		peers = append(peers, peer)
	}
	return peers, nil
}

// readPEM returns the blocks as the pem package writes them, whatever spaces an editor added.
func readPEM(e yamlfile.Entry) (string, error) {
	text, err := e.Text()
	if err != nil || text == "" {
		return "", err
	}
	var lines, blocks []byte
	for line := range strings.Lines(text) {
		lines = append(lines, strings.Join(strings.Fields(line), " ")+"\n"...)
	}
	count := 0
	for block, rest := pem.Decode(lines); block != nil; block, rest = pem.Decode(rest) {
		blocks = append(blocks, pem.EncodeToMemory(block)...)
		count++
	}
	if count == 0 || count != strings.Count(text, "-----BEGIN") {
		return "", e.Blame(fmt.Errorf(`expected whole PEM blocks, indented under "%s: |"; restore them, or %s`, e.Key, logInAgain))
	}
	return string(blocks), nil
}

// SaveClient writes a client's file atomically, for its owner alone.
func SaveClient(path string, c Client) error {
	path, err := expandHome(path)
	if err != nil {
		return err
	}
	return writeClient(path, c, 0o600)
}

// SaveCertificate puts a renewed certificate of key into a client's file, and keeps its other
// settings. It leaves alone a file that is read-only, or that now holds another key.
func SaveCertificate(path, key, certificate string) error {
	info, err := os.Stat(path)
	if err != nil || info.Mode().Perm()&0o200 == 0 {
		return err
	}
	c, err := readClientFile(path, "")
	if err != nil || c.Key != key {
		return err
	}
	c.Certificate = certificate
	return writeClient(path, c, info.Mode().Perm())
}

func writeClient(path string, c Client, perm fs.FileMode) error {
	doc := yaml.MapSlice{{Key: "version", Value: clientVersion}, {Key: "masters", Value: c.Masters}}
	if len(c.Agents) > 0 {
		doc = append(doc, yaml.MapItem{Key: "agents", Value: c.Agents})
	}
	for i, d := range []time.Duration{c.Detector.Detection, c.Detector.MistakeRecurrence, c.Detector.MistakeDuration} {
		if d != 0 {
			doc = append(doc, yaml.MapItem{Key: detectorSettings[i].key, Value: d.String()})
		}
	}
	doc = append(doc, yaml.MapSlice{{Key: "ca", Value: c.CA}, {Key: "certificate", Value: c.Certificate}, {Key: "key", Value: c.Key}}...)
	text, err := yaml.MarshalWithOptions(doc, yaml.UseLiteralStyleIfMultiline(true), yaml.IndentSequence(true))
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", path, err)
	}
	const heading = "# A Coppice client's file. Whoever can read the key below can act as its user.\n"
	return textfile.WriteAtomic(path, append([]byte(heading), text...), perm)
}
