// Package layout holds the tests of the tree's shape: which package may import which, what each
// library links, and that decisions are kept apart from I/O.
package layout
