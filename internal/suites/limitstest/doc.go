// Package limitstest holds docs/limits.md to the code, and the program to those limits under a cap on memory.
package limitstest
