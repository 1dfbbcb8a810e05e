package web

import (
	"bytes"
	"crypto/sha256"
	_ "embed"
	"fmt"
	"net/http"
	"path"
	"strings"
	"sync"
	"time"

	"github.com/goccy/go-yaml"

	"github.com/coppice-grid/coppice/agent/internal/web/dashboard"
	"github.com/coppice-grid/coppice/internal/fault"
)

//go:embed openapi.yaml
var description []byte

var descriptionJSON = sync.OnceValues(func() ([]byte, error) { return yaml.YAMLToJSON(description) })

func showDescription(x *exchange) error {
	text, err := descriptionJSON()
	if err != nil {
		return err
	}
	return x.send(http.StatusOK, "application/json", text)
}

// contentTypes stands in for the machine's own table, which may be wrong or missing. It lacks HTML,
// since each page has its route.
var contentTypes = map[string]string{
	".js": "text/javascript; charset=utf-8", ".css": "text/css; charset=utf-8", ".svg": "image/svg+xml", ".png": "image/png",
}

func showHome(x *exchange) error {
	page, err := dashboard.Files.ReadFile("app/index.html")
	if err != nil {
		return err
	}
	return x.send(http.StatusOK, "text/html; charset=utf-8", page)
}

func showFile(x *exchange) error {
	name := strings.TrimPrefix(x.request.URL.Path, "/")
	content, err := dashboard.Files.ReadFile(name)
	if err != nil || contentTypes[path.Ext(name)] == "" {
		return fault.New(fault.NotFound, "the dashboard has no file %.200q; reload the page", name)
	}
	x.Header().Set("Content-Type", contentTypes[path.Ext(name)])
	x.Header().Set("Cache-Control", "private, no-cache")
	x.Header().Set("ETag", fmt.Sprintf(`"%.12x"`, sha256.Sum256(content)))
	http.ServeContent(x, x.request, "", time.Time{}, bytes.NewReader(content))
	return nil
}

func (s *Server) health(x *exchange) error {
	// The pages of the other masters ask too.
	x.Header().Set("Cross-Origin-Resource-Policy", "cross-origin")
	if !s.Replica.HasLeader() {
		return fault.New(fault.Unavailable, "this master knows no leader; check the grid with: coppice doctor")
	}
	return x.reply(object{"status": "ok"})
}
