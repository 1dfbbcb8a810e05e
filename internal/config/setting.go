package config

import (
	"log/slog"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/yamlfile"
)

// A Setting is one setting of a node. The flag state-dir has the key state_dir in a file and the
// variable COPPICE_STATE_DIR.
type Setting struct {
	Flag, Env, Usage string
	// Roles lists those of "master", "agent" and "sed" that use the setting.
	Roles []string

	key string
	set func(*Node, string) error
}

func setting[T any](flag string, roles []string, usage string, parse func(string) (T, error), field func(*Node) *T) Setting {
	key := strings.ReplaceAll(flag, "-", "_")
	return Setting{
		Flag: flag, Env: "COPPICE_" + strings.ToUpper(key), Usage: usage, Roles: roles, key: key,
		set: func(n *Node, text string) (err error) {
			*field(n), err = parse(text)
			return err
		},
	}
}

var (
	everyRole  = []string{"master", "agent", "sed"}
	parents    = []string{"master", "agent"}
	children   = []string{"agent", "sed"}
	sedOnly    = []string{"sed"}
	masterOnly = []string{"master"}
)

// NodeSettings is every setting of a node.
var NodeSettings = slices.Concat([]Setting{
	setting("token", everyRole, "join token, needed on the first start only",
		parseToken, func(n *Node) *string { return &n.Token }),
	setting("state-dir", everyRole, "folder for the node's identity and work",
		expandHome, func(n *Node) *string { return &n.StateDir }),
	setting("name", everyRole, "the node's name in the grid",
		parseName, func(n *Node) *string { return &n.Name }),
	setting("parent", children, "name of the agent or master to attach to",
		parseParent, func(n *Node) *string { return &n.Parent }),
	setting("listen", everyRole, "address to listen on: HOST, HOST:PORT or :PORT",
		parseListen, func(n *Node) *string { return &n.Listen }),
	setting("advertise", everyRole, "address at which others reach the node: HOST, HOST:PORT or :PORT",
		parseAdvertise, func(n *Node) *string { return &n.Advertise }),
	setting("slots", sedOnly, "how many calls run at once",
		parseCount, func(n *Node) *int { return &n.Slots }),
	setting("cores", sedOnly, "how many cores the calls may use",
		parseCount, func(n *Node) *int { return &n.Cores }),
	setting("memory", sedOnly, "how much memory the calls may use, such as 16GiB",
		positive(ParseSize), func(n *Node) *uint64 { return &n.Memory }),
	setting("kind", sedOnly, "server, or board for a machine that frameworks get whole (default board up to 2GiB of memory)",
		parseKind, func(n *Node) *string { return &n.Kind }),
	setting("labels", sedOnly, "labels that a call can ask for, such as gpu=a100,site=lab",
		ParseLabels, func(n *Node) *map[string]string { return &n.Labels }),
	setting("resources", sedOnly, "countable resources that a call can ask for, such as gpu=2,licence=1",
		ParseResources, func(n *Node) *map[string]uint32 { return &n.Resources }),
	setting("folders", sedOnly, "folders that kernels can be bound to, each PATH or NAME=PATH, such as /data,buoys=/mnt/b",
		parseFolders, func(n *Node) *map[string]string { return &n.Folders }),
	setting("data-quota", sedOnly, "how much disk the SeD's copies of persistent data may take (default 10GiB)",
		positive(ParseSize), func(n *Node) *uint64 { return &n.DataQuota }),
	setting("task-user", sedOnly, "the account under which a SeD that is root runs commands (default nobody)",
		parseText, func(n *Node) *string { return &n.TaskUser }),
	setting("criu", sedOnly, "the program that checkpoints processes, or off (default criu)",
		parseText, func(n *Node) *string { return &n.CRIU }),
	setting("container-engine", sedOnly, "the program that runs images, or off (default podman, else docker)",
		parseText, func(n *Node) *string { return &n.ContainerEngine }),
	setting("stop-grace", sedOnly, "how long calls have for a last checkpoint when the SeD is told to stop (default 25s)",
		positive(ParseDuration), func(n *Node) *time.Duration { return &n.StopGrace }),
	setting("move-after", sedOnly, "how long a call runs before it may move to a faster SeD, or off (default 10s)",
		parseDurationOrOff, func(n *Node) *time.Duration { return &n.MoveAfter }),
	setting("max-children", parents, "most children to take on (default 64)",
		parseCount, func(n *Node) *int { return &n.MaxChildren }),
	setting("call-grace", []string{"master", "sed"}, "how long calls and their checkpoints are kept for a client that is out of touch (default 30s)",
		positive(ParseDuration), func(n *Node) *time.Duration { return &n.CallGrace }),
	setting("job-history", masterOnly, "how many ended jobs are remembered (default 100000)",
		parseCount, func(n *Node) *int { return &n.JobHistory }),
	setting("job-history-age", masterOnly, "how long an ended job is remembered (default 7d)",
		positive(ParseDuration), func(n *Node) *time.Duration { return &n.JobHistoryAge }),
	setting("job-backlog", masterOnly, "about how much memory the jobs that have not ended may take (default 1GiB)",
		positive(ParseSize), func(n *Node) *uint64 { return &n.JobBacklog }),
	setting("data-store-quota", masterOnly, "how much persistent data each user may have in the store (default 100GiB)",
		positive(ParseSize), func(n *Node) *uint64 { return &n.DataStoreQuota }),
	setting("certificate-lifetime", masterOnly, "how long the certificates that the master issues last (default 365d)",
		parseLifetime, func(n *Node) *time.Duration { return &n.CertificateLifetime }),
	setting("https-certificate", masterOnly, "PEM file of the certificate and chain for HTTPS (default one from the grid's authority)",
		expandHome, func(n *Node) *string { return &n.HTTPSCertificate }),
	setting("https-key", masterOnly, "PEM file of that certificate's key (default the same file)",
		expandHome, func(n *Node) *string { return &n.HTTPSKey }),
	setting("upload-limit", masterOnly, "the most that one request over HTTP may upload (default 1GiB)",
		positive(ParseSize), func(n *Node) *uint64 { return &n.UploadLimit }),
	setting("log-level", everyRole, "debug, info, warn or error (default info)",
		parseLevel, func(n *Node) *slog.Level { return &n.LogLevel }),
}, powerSettings, detectorSettings)

// detectorSettings are those that a client has too.
var detectorSettings = []Setting{
	setting("detection-time", everyRole, "longest time to notice a crash (default 2s)",
		positive(ParseDuration), func(n *Node) *time.Duration { return &n.Detector.Detection }),
	setting("mistake-recurrence", everyRole, "shortest mean time between false suspicions (default 30d)",
		positive(ParseDuration), func(n *Node) *time.Duration { return &n.Detector.MistakeRecurrence }),
	setting("mistake-duration", everyRole, "longest mean length of a false suspicion (default 1s)",
		positive(ParseDuration), func(n *Node) *time.Duration { return &n.Detector.MistakeDuration }),
}

// parseToken drops the spaces and line ends that mail and terminals put into a long word.
func parseToken(s string) (string, error) { return strings.Join(strings.Fields(s), ""), nil }

func parseText(s string) (string, error) { return s, nil }

func parseKind(s string) (string, error) {
	if kind := strings.ToLower(s); kind == Server || kind == Board {
		return kind, nil
	}
	return "", expected("server or board", s)
}

// parseDurationOrOff gives zero for "off".
func parseDurationOrOff(s string) (time.Duration, error) {
	if strings.EqualFold(s, "off") {
		return 0, nil
	}
	return positive(ParseDuration)(s)
}

// parseLifetime leaves time to renew a certificate, which counts in whole seconds.
func parseLifetime(s string) (time.Duration, error) {
	d, err := ParseDuration(s)
	if err == nil && d < 2*time.Second {
		err = expected("2s or more", s)
	}
	return d, err
}

func parseLevel(s string) (slog.Level, error) {
	if strings.EqualFold(s, "warning") {
		return slog.LevelWarn, nil
	}
	var level slog.Level
	if level.UnmarshalText([]byte(s)) != nil {
		return 0, expected("debug, info, warn or error", s)
	}
	return level, nil
}

func keysOf(settings []Setting) []string {
	var keys []string
	for _, s := range settings {
		keys = append(keys, s.key)
	}
	return keys
}

// readYAML returns the top-level entries of a file, in order.
func readYAML(file string) ([]yamlfile.Entry, error) {
	root, err := yamlfile.Read(file)
	if err != nil {
		return nil, err
	}
	return root.Entries()
}

// applyEntry sets one of settings from a file. otherKeys are the file's further valid keys.
func applyEntry(n *Node, e yamlfile.Entry, settings []Setting, otherKeys ...string) error {
	i := slices.IndexFunc(settings, func(s Setting) bool { return s.key == e.Key })
	if i < 0 {
		return e.Unknown(append(keysOf(settings), otherKeys...))
	}
	text, err := e.Text()
	if err != nil || text == "" {
		return err
	}
	return e.Blame(settings[i].set(n, text))
}

// override sets each of settings from its flag, or else from its variable.
func override(n *Node, settings []Setting, flags map[string]string) error {
	for _, s := range settings {
		source, text := "--"+s.Flag, strings.TrimSpace(flags[s.Flag])
		if text == "" {
			source, text = s.Env, strings.TrimSpace(os.Getenv(s.Env))
		}
		if text == "" {
			continue
		}
		if err := s.set(n, text); err != nil {
			return fault.New(fault.Invalid, "%s: %w", source, err)
		}
	}
	return nil
}
