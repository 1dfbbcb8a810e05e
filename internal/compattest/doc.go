// Package compattest opens what each release has stored with today's programs. testdata/README.md
// describes the fixtures.
package compattest
