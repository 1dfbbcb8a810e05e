// Package browsertest uses the dashboard in headless Chromium, against grids of real processes.
// It holds only tests.
package browsertest
