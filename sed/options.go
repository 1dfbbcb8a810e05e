package sed

import (
	"log/slog"
	"strconv"

	"github.com/coppice-grid/coppice/internal/node"
)

// Option changes a setting of a SeD.
type Option func(*options)

// options keeps the fields of node.Options out of the public API.
type options struct{ node node.Options }

// Setting gives any setting of docs/configuration.md a value, by the name of its flag, such as
// Setting("labels", "gpu=a100"). Serve reports a bad name or value. The value is written as for the
// flag, so a folder with a comma needs double quotes: Setting("folders", `buoys="/mnt/a,b"`).
func Setting(name, value string) Option { return func(o *options) { o.node.Set(name, value) } }

// Slots sets how many calls the SeD runs at once. The default is one for each core.
func Slots(n int) Option { return Setting("slots", strconv.Itoa(n)) }

// ConfigFile names a YAML file of settings. The default is $COPPICE_NODE_CONFIG, or none.
func ConfigFile(path string) Option { return func(o *options) { o.node.File = path } }

// Logger sets where the SeD logs. The default is standard error.
func Logger(log *slog.Logger) Option { return func(o *options) { o.node.Logger = log } }
