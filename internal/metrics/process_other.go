//go:build !linux

package metrics

// writeProcess has no /proc to read here.
func writeProcess(Sheet) {}
