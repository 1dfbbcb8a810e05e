package client

import (
	"cmp"
	"math"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/coppice-grid/coppice/internal/calls"
	"github.com/coppice-grid/coppice/internal/config"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/jobclient"
)

// CallOption changes how a call runs.
type CallOption func(*plan)

// plan is a call's options, put together.
type plan struct {
	policy  calls.Policy
	timeout time.Duration
	filesTo string
	onEvent func(Event)
	window  int
	key     string
	// err is the first bad option.
	err error
}

func newPlan(service string, opts []CallOption) *plan {
	p := &plan{policy: calls.Policy{Need: calls.Need{Service: service}, Retries: calls.DefaultRetries, CrashLimit: calls.DefaultCrashLimit}}
	p.err = config.CheckService(service)
	for _, opt := range opts {
		opt(p)
	}
	return p
}

func (p *plan) check(ok bool, format string, args ...any) {
	if !ok && p.err == nil {
		p.err = fault.New(fault.Invalid, format, args...)
	}
}

// CheckpointEvery sets the time between a call's checkpoints. Zero, the default, has it chosen from
// their measured cost and the SeD's failure rate.
func CheckpointEvery(d time.Duration) CallOption {
	return func(p *plan) {
		p.check(d >= 0, "the checkpoint interval %s is negative; to turn checkpoints off, use NoCheckpoints", d)
		p.policy.CheckpointEvery = d
	}
}

// NoCheckpoints has a call save a checkpoint only in order to move.
func NoCheckpoints() CallOption { return func(p *plan) { p.policy.CheckpointEvery = -1 } }

// Stay keeps a call from moving by itself to a faster SeD. It still leaves one that is drained or stops.
func Stay() CallOption { return func(p *plan) { p.policy.Stay = true } }

// AtMostOnce keeps a call's code from running twice. If its attempt is lost, it fails with ErrLost.
func AtMostOnce() CallOption { return func(p *plan) { p.policy.AtMostOnce = true } }

// Retries sets how many lost attempts are replaced before the call fails with ErrLost. The default
// is 25. An error or a panic of the service is never retried.
func Retries(n int) CallOption {
	return func(p *plan) {
		p.check(n >= 0, "the number of retries is %d; give 0 or more", n)
		p.policy.Retries = n
	}
}

// CrashLimit sets how many SeD processes may die under a call, with no checkpoint in between,
// before it fails with ErrCrashed. The default is 3.
func CrashLimit(n int) CallOption {
	return func(p *plan) {
		p.check(n >= 1, "the crash limit is %d; give 1 or more", n)
		p.policy.CrashLimit = n
	}
}

// Timeout limits each call's time, waiting and retries included. A context's deadline does the
// same, but in Map that covers all calls together.
func Timeout(d time.Duration) CallOption {
	return func(p *plan) {
		p.check(d > 0, "the timeout is %s; give a positive one", d)
		p.timeout = d
	}
}

// Cores reserves that many of a SeD's cores for the call.
func Cores(n int) CallOption {
	return func(p *plan) {
		p.check(n >= 0 && n <= math.MaxInt32, "the number of cores is %d; give 0 or more", n)
		p.policy.Need.Cores = uint32(n)
	}
}

// Memory reserves that many bytes of a SeD's memory for the call.
func Memory(bytes int64) CallOption {
	return func(p *plan) {
		p.check(bytes >= 0, "the memory is %d bytes; give 0 or more", bytes)
		p.policy.Need.Memory = uint64(bytes)
	}
}

// Label allows only SeDs that have the label. It may be given several times.
func Label(key, value string) CallOption {
	return func(p *plan) {
		p.check(key != "" && utf8.ValidString(key) && utf8.ValidString(value) && !strings.Contains(key+value, "\x00"),
			"the label %q=%q needs a key, and must be plain text", key, value)
		p.policy.Need.Require(key, value)
	}
}

// Resource reserves that many of a countable resource of a SeD's, such as "gpu". The service learns
// which from sed.Resources.
func Resource(name string, count int) CallOption {
	return func(p *plan) {
		err := config.CheckResource(name, count)
		if p.check(err == nil, "the resource: %w", err); err == nil && count > 0 {
			p.policy.Need.Reserve(name, uint32(count))
		}
	}
}

// On allows only the SeD of that name. The call then never moves, and waits for that SeD if it dies.
func On(node string) CallOption {
	return func(p *plan) {
		err := config.CheckName("the SeD", node)
		p.check(err == nil, "%w", err)
		p.bind(node)
	}
}

func (p *plan) bind(node string) {
	bound := p.policy.Need.Bound()
	p.check(bound == "" || bound == node, "the call cannot run on both %s and %s; give On and Pinned the same SeD", bound, node)
	p.policy.Need.Bind(node)
}

// Priority lets a call go before its user's calls of a lower one. The default is 0.
func Priority(n int) CallOption {
	return func(p *plan) { p.policy.Need.Priority = int32(min(max(n, math.MinInt32), math.MaxInt32)) }
}

// FilesTo sets the folder that receives the files of a result. No file there is overwritten. The
// default is a new folder in the temporary directory.
func FilesTo(dir string) CallOption { return func(p *plan) { p.filesTo = dir } }

// Window sets how far Map reads ahead of the result that it yields next.
func Window(n int) CallOption {
	return func(p *plan) {
		p.check(n >= 1, "the window is %d; give 1 or more", n)
		p.window = n
	}
}

// Key makes Submit safe to repeat, also from another run of the program: while the grid remembers a
// job of this user with that key, Submit returns its id and starts nothing.
func Key(key string) CallOption {
	return func(p *plan) {
		p.err = cmp.Or(p.err, jobclient.CheckKey(key))
		p.key = key
	}
}

// OnEvent passes news of the call to f: in order, all before the call returns, and from one
// goroutine for the whole client, so f should be quick. Without it, warnings go to the logger.
func OnEvent(f func(Event)) CallOption { return func(p *plan) { p.onEvent = f } }
