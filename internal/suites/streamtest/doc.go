// Package streamtest tests and measures streams on grids of real processes.
package streamtest
