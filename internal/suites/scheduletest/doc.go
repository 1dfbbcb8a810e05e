// Package scheduletest checks on grids of real processes where calls go. It holds only tests.
package scheduletest
