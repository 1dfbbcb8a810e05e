// Package commandtest runs real programs on grids of real processes, through the command line, and
// moves them and kills their SeDs. It holds only tests.
package commandtest
