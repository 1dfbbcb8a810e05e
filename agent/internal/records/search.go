package records

import (
	"cmp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/coppice-grid/coppice/internal/fault"
)

// maxSearch is in characters.
const maxSearch = 200

// CheckSearch refuses a search of jobs or events that would cost too much.
func CheckSearch(search string) error {
	if utf8.RuneCountInString(search) > maxSearch {
		return fault.New(fault.Invalid, "the search has over %d characters; give fewer words", maxSearch)
	}
	return nil
}

// searchWords puts the longest first, which are the likeliest to rule a text out.
func searchWords(search string) []string {
	words := strings.Fields(foldCase(search))
	slices.SortFunc(words, func(a, b string) int { return cmp.Or(len(b)-len(a), strings.Compare(a, b)) })
	return slices.Compact(words)
}

// hasWords takes a text that has been through foldCase.
func hasWords(text string, words []string) bool {
	for _, word := range words {
		if !strings.Contains(text, word) {
			return false
		}
	}
	return true
}

// foldCase goes by way of capitals, since some have two small forms.
func foldCase(text string) string {
	if !strings.ContainsFunc(text, func(r rune) bool { return r >= utf8.RuneSelf }) {
		return strings.ToLower(text)
	}
	return strings.ToLower(strings.ToUpper(text))
}
