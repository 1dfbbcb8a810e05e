package order

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"

	"github.com/coppice-grid/coppice/internal/archive"
	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/command"
	"github.com/coppice-grid/coppice/internal/config"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/taskset"
	"github.com/coppice-grid/coppice/internal/wording"
	pb "github.com/coppice-grid/coppice/proto"
)

// MaxTitle is in letters.
const MaxTitle = 200

// CommandOptions are those that NewCommand reads.
var CommandOptions = slices.Concat(PolicyOptions, []string{"output", "checkpoint", "image", "time-limit", "array", "name"})

// Command is a program to run, but for its inputs.
type Command struct {
	Spec    command.Spec
	Request *pb.SubmitRequest
	tasks   taskset.Set
}

// NewCommand reads the options of a program. env holds entries of the form NAME=VALUE.
func NewCommand(o Options, args, env []string) (*Command, error) {
	p, policyErr := PolicyOf(o)
	limit, limitErr := Parsed(o, "time-limit", config.ParseDuration)
	tasks, tasksErr := Parsed(o, "array", taskset.Parse)
	spec := command.Spec{
		Version: command.Version, Args: command.Texts(args), Env: command.Texts(env), Outputs: command.Texts(o.StringSlice("output")),
		Checkpoints: command.Checkpoints(o.String("checkpoint")), Image: o.String("image"), TimeLimit: limit,
	}
	if err := cmp.Or(policyErr, limitErr, spec.Check(), tasksErr); err != nil {
		return nil, err
	}
	if o.IsSet("checkpoint-every") && p.Every >= 0 && cmp.Or(spec.Checkpoints, command.Off) == command.Off {
		return nil, fault.New(fault.Invalid, "%s needs something that saves the work; add %s process, or %[2]s files", o.Spell("checkpoint-every"), o.Spell("checkpoint"))
	}
	for _, output := range o.StringSlice("output") {
		if err := archive.CheckPath(output); err != nil {
			return nil, err
		}
	}
	c := &Command{spec, p.Request(command.Service), tasks}
	c.Request.Need.Traits, c.Request.Title = spec.Traits(), Title(o, args)
	if tasks.Len() > 0 {
		c.Request.Array = tasks.String()
	}
	return c, nil
}

// Title returns the name that the user gave a job, or else its command line.
func Title(o Options, args []string) string {
	words := make([]string, len(args))
	for i, arg := range args {
		words[i] = wording.ShellWord(arg)
	}
	return wording.Shorten(cmp.Or(o.String("name"), strings.Join(words, " ")), MaxTitle)
}

// ForEach makes it an array with a task for each line, or for those that its indexes choose.
func (c *Command) ForEach(lines []command.Text) (err error) {
	if c.Spec.Lines = lines; c.tasks.Len() == 0 {
		if c.tasks, err = taskset.Parse(fmt.Sprintf("1-%d", len(lines))); err != nil {
			return fmt.Errorf("--each: %w", err)
		}
	}
	if c.tasks.At(0) == 0 || uint64(c.tasks.At(c.tasks.Len()-1)) > uint64(len(lines)) {
		return fault.New(fault.Invalid, "--array is %s, but the lines that are not blank are the tasks 1 to %d; choose among those", c.tasks.Brief(), len(lines))
	}
	c.Request.Array = c.tasks.String()
	return nil
}

// Seal adds the archive of the inputs, and returns the job's input. sum is that of the archive's
// content, without the files' times, which change with every checkout.
func (c *Command) Seal(inputs codec.File, sum []byte) (codec.Value, error) {
	bare, err := codec.Encode(c.Spec)
	if err != nil {
		return codec.Value{}, err
	}
	digest := sha256.Sum256(slices.Concat(bare.Data, sum, []byte(c.Request.GetArray())))
	c.Spec.Inputs, c.Request.Digest = inputs, binary.BigEndian.Uint64(digest[:])
	return codec.Encode(c.Spec)
}
