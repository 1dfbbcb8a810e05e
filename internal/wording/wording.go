// Package wording fits users' text into messages, tables and commands.
package wording

import (
	"strings"
	"unicode"
)

// ShellWord quotes text for a command that the user may paste.
func ShellWord(text string) string {
	if text == "" || strings.ContainsFunc(text, func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("/._-=:,+@%", r)
	}) {
		return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
	}
	return text
}

// Shorten returns valid UTF-8 of at most so many letters.
func Shorten(text string, letters int) string {
	all := []rune(text)
	if len(all) > letters {
		return string(all[:letters-3]) + "..."
	}
	return string(all)
}
