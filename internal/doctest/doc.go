// Package doctest runs the commands and the code that the README and docs show.
//
// The files in testdata are scripts and programs with holes. A line "@PAGE TEXT" stands for the one
// block of that page which has the text. Each " ;; OLD => NEW" after it changes what cannot run as it
// is, such as a host's name. Every block is in some hole, or in unrun.txt with the reason.
package doctest
