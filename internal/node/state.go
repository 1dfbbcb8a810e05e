package node

import (
	"encoding/json"
	"errors"
	"io/fs"
	"path/filepath"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/textfile"
)

const (
	stateFile    = "node.json"
	stateVersion = 1
)

// state is what a node keeps between starts. It holds the key before the node has joined, so that
// a join which was cut off can be repeated.
type state struct {
	Version int `json:"version"`
	identity.PEM
	// Local says that the node joined with a token that it made itself, as the local admin.
	Local     bool       `json:"local,omitempty"`
	Masters   []string   `json:"masters"`
	Listen    string     `json:"listen,omitempty"`
	Advertise string     `json:"advertise,omitempty"`
	Port      int        `json:"port,omitempty"`
	Rank      uint32     `json:"rank,omitempty"`
	Ancestors []ancestor `json:"ancestors,omitempty"`
	// Token is a hash of the last token that the node was given, by which it knows a new one.
	Token string `json:"token,omitempty"`
	// AuthorityKey is set on masters only.
	AuthorityKey string           `json:"authority_key,omitempty"`
	Rulings      identity.Rulings `json:"rulings,omitzero"`
}

type ancestor struct {
	Name    string `json:"name"`
	Address string `json:"address"`
	Rank    uint32 `json:"rank"`
}

// Joined reports whether a state directory holds an identity.
func Joined(dir string) bool {
	s, _ := loadState(dir)
	return s.Certificate != ""
}

// CheckState returns why a node could not read a state directory. An empty one is fine.
func CheckState(dir string) error {
	_, err := loadState(dir)
	return err
}

func loadState(dir string) (state, error) {
	path := filepath.Join(dir, stateFile)
	text, err := textfile.Read(path)
	if errors.Is(err, fs.ErrNotExist) {
		return state{Version: stateVersion}, nil
	}
	if err != nil {
		return state{}, err
	}
	var s state
	err = json.Unmarshal(text, &s)
	if s.Version > stateVersion {
		return state{}, fault.NewerFormat(path, s.Version, stateVersion)
	}
	if err == nil && s.Version < 1 {
		err = errors.New("it has no version")
	}
	if err != nil {
		return state{}, damaged(dir, err)
	}
	return s, nil
}

func damaged(dir string, cause error) error {
	return fault.New(fault.Damaged, "%s is damaged (%w); restore it, or remove it and join again with a token",
		filepath.Join(dir, stateFile), cause)
}

func (s state) save(dir string) error {
	text, err := json.MarshalIndent(s, "", "  ")
	if err != nil {
		return err
	}
	return textfile.WriteAtomic(filepath.Join(dir, stateFile), append(text, '\n'), 0o600)
}
