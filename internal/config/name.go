package config

import (
	"cmp"
	"net"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/yamlfile"
)

const (
	maxName  = 63
	nameRule = "1 to 63 of a-z, 0-9 and . _ @ -, starting with a letter or digit"
)

var (
	nameForm  = regexp.MustCompile(`^[a-z0-9][a-z0-9._@-]{0,62}$`)
	notInName = regexp.MustCompile(`[^a-z0-9._@-]+`)
)

// CheckName checks the name of a node or a user. what says which, such as "node name".
func CheckName(what, name string) error {
	if nameForm.MatchString(name) {
		return nil
	}
	hint := ""
	if clean := clean(name); clean != "" && len(name) <= yamlfile.MaxShown {
		hint = "; try " + show(clean)
	}
	return fault.New(fault.Invalid, "%s: %w%s", what, expected(nameRule, name), hint)
}

// CleanName turns a host or account name into a valid name. It leaves a valid one as it is, and
// gives "unnamed" if nothing of s can be kept.
func CleanName(s string) string { return cmp.Or(clean(s), "unnamed") }

func clean(s string) string {
	if nameForm.MatchString(s) {
		return s
	}
	// A Windows account is DOMAIN\name.
	s = s[strings.LastIndexByte(s, '\\')+1:]
	unaccented := strings.Map(func(r rune) rune {
		if unicode.Is(unicode.Mn, r) {
			return -1
		}
		return unicode.ToLower(r)
	}, norm.NFKD.String(s))
	s = strings.TrimLeft(notInName.ReplaceAllString(unaccented, "-"), "._@-")
	return strings.TrimRight(s[:min(len(s), maxName)], "-")
}

func parseName(s string) (string, error) { return s, CheckName("not a valid name", s) }

func parseParent(s string) (string, error) {
	if _, _, err := net.SplitHostPort(s); err == nil {
		return s, expected("the name of an agent or a master as in coppice status, and not its address", s)
	}
	return parseName(s)
}

// CheckService checks the name of a service, which may be any printable text without spaces.
func CheckService(name string) error {
	const maxLength = 128
	unfit := func(r rune) bool { return !unicode.IsPrint(r) || r == ' ' || r == utf8.RuneError }
	if name == "" || len(name) > maxLength || strings.ContainsFunc(name, unfit) {
		return fault.New(fault.Invalid, "%.140q cannot be a service's name; use 1 to %d bytes of printable text without spaces", name, maxLength)
	}
	return nil
}
