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

// Clip returns valid UTF-8 of at most so many bytes, which shares no memory with text. It is for what is
// stored, as Shorten is for what is shown.
func Clip(text string, bytes int) string {
	return strings.Clone(strings.ToValidUTF8(text[:min(len(text), bytes)], ""))
}
