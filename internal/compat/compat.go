// Package compat lets tests hold Coppice to what its releases have promised. docs/upgrading.md
// states the promises.
//
// An interface is described as a list of facts, one to a line, and compared with a baseline in
// testdata. A fact that is gone is a break. So is a new demand, "OWNER requires WHAT", of an owner
// that the baseline knows. A demand may go, and "requires at most N" or "at least N" may loosen.
package compat

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/coppice-grid/coppice/internal/testenv"
)

// Mode is what a check does with its baseline.
type Mode string

// The modes.
const (
	// Check fails on any difference, since an addition that is not recorded is not protected.
	Check Mode = ""
	// Renew records additions, and refuses a break.
	Renew Mode = "renew"
	// Force records whatever there is.
	Force Mode = "force"
)

// Wanted returns the mode that "make baselines" has set, if any.
func Wanted() Mode { return Mode(os.Getenv("BASELINES")) }

// Baseline returns the path of one.
func Baseline(name string) string {
	return filepath.Join(testenv.Root(), "internal", "compat", "testdata", name)
}

// Hold compares facts with the baseline of a name.
func Hold(t testing.TB, name string, facts []string) {
	t.Helper()
	if err := hold(Baseline(name+".txt"), facts, Wanted()); err != nil {
		t.Error(err)
	}
}

func hold(path string, facts []string, mode Mode) error {
	if len(facts) == 0 {
		return errors.New("found no facts for " + path)
	}
	facts = slices.Compact(slices.Sorted(slices.Values(facts)))
	return Settle(path, []byte(strings.Join(facts, "\n")+"\n"), mode, func(old []byte) []string {
		return Breaks(strings.FieldsFunc(string(old), func(r rune) bool { return r == '\n' || r == '\r' }), facts)
	})
}

// Settle compares the present form of an interface with the baseline at path, and renews that if
// the mode allows. breaks is asked only if they differ.
func Settle(path string, present []byte, mode Mode, breaks func(old []byte) []string) error {
	old, err := os.ReadFile(path)
	switch {
	case mode == Force:
		return os.WriteFile(path, present, 0o644)
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("%w; restore it, or make a first one with: make baselines FORCE=1", err)
	case err != nil || slices.Equal(old, present):
		return err
	}
	if found := breaks(old); len(found) > 0 {
		return fmt.Errorf("this breaks what %s promises:\n  %s\nundo it; or, if no release had these, run: make baselines FORCE=1",
			filepath.Base(path), strings.Join(found, "\n  "))
	}
	if mode == Renew {
		return os.WriteFile(path, present, 0o644)
	}
	return fmt.Errorf("%s lacks some additions, which break nothing; record them with: make baselines", filepath.Base(path))
}

const requires = " requires "

// Breaks says which changes from one list of facts to another would break a user of the first.
func Breaks(old, present []string) (breaks []string) {
	had, has := setOf(old), setOf(present)
	for _, fact := range old {
		if !has[fact] && !strings.Contains(fact, requires) {
			breaks = append(breaks, "gone or changed: "+fact)
		}
	}
	for _, fact := range present {
		owner, _, isDemand := strings.Cut(fact, requires)
		if !isDemand || had[fact] {
			continue
		}
		known := had[owner] || slices.ContainsFunc(old, func(o string) bool { return strings.HasPrefix(o, owner+" ") })
		if known && !slices.ContainsFunc(old, func(o string) bool { return loosens(o, fact) }) {
			breaks = append(breaks, "newly demanded: "+fact)
		}
	}
	return breaks
}

func setOf(facts []string) map[string]bool {
	set := make(map[string]bool, len(facts))
	for _, fact := range facts {
		set[fact] = true
	}
	return set
}

// loosens reports whether two demands are the same bound, and the present one allows more.
func loosens(old, present string) bool {
	for bound, sign := range map[string]float64{requires + "at most ": 1, requires + "at least ": -1} {
		oldOwner, oldText, _ := strings.Cut(old, bound)
		owner, text, _ := strings.Cut(present, bound)
		before, oldErr := strconv.ParseFloat(oldText, 64)
		now, err := strconv.ParseFloat(text, 64)
		if oldOwner == owner && oldErr == nil && err == nil && sign*now > sign*before {
			return true
		}
	}
	return false
}
