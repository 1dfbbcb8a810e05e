// Package workflowtest runs workflows on grids of real processes.
package workflowtest
