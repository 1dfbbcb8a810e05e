// Package systemtest tests whole grids of real processes, under signals and network faults.
package systemtest
