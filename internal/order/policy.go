// Package order turns a user's options into the request for a job. The flags of the command line
// and the fields of the HTTP API share it, so they mean the same.
package order

import (
	"cmp"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/coppice-grid/coppice/internal/calls"
	"github.com/coppice-grid/coppice/internal/config"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/jobclient"
	pb "github.com/coppice-grid/coppice/proto"
)

// Options gives values as text, by the names of their flags.
type Options interface {
	IsSet(name string) bool
	String(name string) string
	StringSlice(name string) []string
	// Spell returns a name as the user writes it.
	Spell(name string) string
}

// Parsed reads one option. It is zero if that is not set.
func Parsed[T any](o Options, name string, parse func(string) (T, error)) (value T, err error) {
	if o.IsSet(name) {
		if value, err = parse(o.String(name)); err != nil {
			err = fault.New(fault.Invalid, "%s: %w", o.Spell(name), err)
		}
	}
	return value, err
}

// Policy is where and how a call or a command runs.
type Policy struct {
	// Every is zero for the SeD's choice, and less for no checkpoints.
	Every                    time.Duration
	Cores, Priority, Retries int
	Memory                   int64
	Labels                   map[string]string
	Resources                map[string]uint32
	Key, Node                string
	Stay                     bool
}

// PolicyOptions are those that PolicyOf reads.
var PolicyOptions = []string{"checkpoint-every", "cpus", "memory", "labels", "resources", "on", "priority", "retries", "stay", "key"}

// PolicyOf reads the options that calls and commands share.
func PolicyOf(o Options) (p Policy, err error) {
	var memory uint64
	var errs [9]error
	p.Every, errs[0] = Parsed(o, "checkpoint-every", parseInterval)
	memory, errs[1] = Parsed(o, "memory", config.ParseSize)
	p.Labels, errs[2] = Parsed(o, "labels", config.ParseLabels)
	p.Resources, errs[3] = Parsed(o, "resources", config.ParseResources)
	p.Node, errs[4] = Parsed(o, "on", func(name string) (string, error) { return name, config.CheckName("the SeD", name) })
	p.Cores, errs[5] = Parsed(o, "cpus", parseWhole)
	p.Priority, errs[6] = Parsed(o, "priority", parseWhole)
	p.Retries, errs[7] = Parsed(o, "retries", parseWhole)
	p.Stay, errs[8] = Parsed(o, "stay", ParseSwitch)
	if p.Memory, p.Key = int64(min(memory, math.MaxInt64)), o.String("key"); !o.IsSet("retries") {
		p.Retries = calls.DefaultRetries
	}
	switch {
	case p.Cores < 0:
		return p, fault.New(fault.Invalid, "the number of cores is %d; give 0 or more", p.Cores)
	case p.Retries < 0:
		return p, fault.New(fault.Invalid, "the number of retries is %d; give 0 or more", p.Retries)
	case o.IsSet("key"):
		return p, cmp.Or(jobclient.CheckKey(p.Key), cmp.Or(errs[:]...))
	}
	return p, cmp.Or(errs[:]...)
}

// Request asks for a job under the policy.
func (p Policy) Request(service string) *pb.SubmitRequest {
	request := calls.Policy{Retries: p.Retries, CrashLimit: calls.DefaultCrashLimit, CheckpointEvery: p.Every, Stay: p.Stay}.Request()
	request.Key, request.Need = p.Key, &pb.Need{
		Service: service, Cores: uint32(p.Cores), Memory: uint64(p.Memory), Labels: p.Labels, Priority: int32(p.Priority),
		Resources: p.Resources, Node: p.Node,
	}
	return request
}

// parseWhole brings a number into the range of 32 bits.
func parseWhole(text string) (int, error) {
	n, err := strconv.ParseInt(strings.TrimSpace(text), 10, 64)
	if err != nil {
		return 0, fmt.Errorf("expected a whole number, found %.32q", text)
	}
	return int(min(max(n, math.MinInt32), math.MaxInt32)), nil
}

// ParseSwitch reads true or false, and the "on" of a form's checkbox.
func ParseSwitch(text string) (bool, error) {
	switch strings.ToLower(strings.TrimSpace(text)) {
	case "true", "on", "1":
		return true, nil
	case "false", "off", "0":
		return false, nil
	}
	return false, fault.New(fault.Invalid, "expected true or false, found %.32q", text)
}

// Interval reads a change to the time between a job's checkpoints, as Policy.Every holds it.
func Interval(o Options) (time.Duration, error) {
	if !o.IsSet("checkpoint-every") {
		return 0, fault.New(fault.Invalid, "there is nothing to set; give %s with a time, auto or off", o.Spell("checkpoint-every"))
	}
	return Parsed(o, "checkpoint-every", parseInterval)
}

func parseInterval(text string) (time.Duration, error) {
	switch strings.ToLower(strings.TrimSpace(text)) {
	case "auto":
		return 0, nil
	case "off":
		return -1, nil
	}
	every, err := config.ParseDuration(text)
	if err != nil {
		return 0, fault.New(fault.Invalid, "%w; or give auto or off", err)
	}
	return every, nil
}
