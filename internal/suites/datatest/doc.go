// Package datatest tests persistent data on grids of real processes.
package datatest
