// Package powertest tests power management on grids of real processes. No machine sleeps: a SeD's
// sleep command stops or ends only its own process.
package powertest
