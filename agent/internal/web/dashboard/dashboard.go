// Package dashboard holds the pages that every master serves.
package dashboard

import "embed"

// Files has the dashboard in app, and in login what is served without credentials.
//
//go:embed app login
var Files embed.FS
