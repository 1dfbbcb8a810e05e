// Package kerneltest tests kernels and nested calls on grids of real processes.
package kerneltest
