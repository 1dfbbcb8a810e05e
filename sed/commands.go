package sed

import (
	"context"
	"fmt"
	"strconv"

	"github.com/coppice-grid/coppice/internal/checkpoint"
	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/command"
	"github.com/coppice-grid/coppice/sed/internal/sandbox"
)

// RegisterCommands has the SeD run the programs that users give to "coppice run", as "coppice sed"
// does. Any user of the grid can then run anything on this machine, within the bounds that
// docs/isolation.md describes. It must come before Serve.
func RegisterCommands(s *Server) {
	s.report(s.add(&service{
		origin: checkpoint.Origin{Service: command.Service, StateVersion: command.Version}, run: runCommand, programs: true,
		version: strconv.Itoa(command.Version), description: "Runs a program. Use it through: coppice run",
	}))
}

// openMachine finds out what this machine can do for commands, if the SeD is to offer them.
func (d *daemon) openMachine(ctx context.Context) (err error) {
	if svc := d.services[command.Service]; svc == nil || !svc.programs {
		return nil
	}
	cfg := d.node.Config
	d.machine, err = sandbox.Open(ctx, sandbox.Config{
		Name: d.node.Creds.Name, StateDir: d.node.Dir, Account: cfg.TaskUser, CRIU: cfg.CRIU, Engine: cfg.ContainerEngine, Log: d.node.Log,
	})
	if err != nil {
		return err
	}
	for _, gap := range d.machine.Unenforced {
		d.node.Log.Warn(gap)
	}
	for _, gap := range d.machine.Unoffered {
		d.node.Log.Info(gap)
	}
	return nil
}

func (d *daemon) traits(svc *service) []string {
	traits := []string{traitOf(svc.origin)}
	if svc.programs && d.machine.Processes {
		traits = append(traits, command.TraitProcess, traitOf(d.imageOrigin()))
	}
	if svc.programs && d.machine.Images {
		traits = append(traits, command.TraitImage)
	}
	return traits
}

func (d *daemon) imageOrigin() checkpoint.Origin {
	return checkpoint.Origin{Service: command.Service, StateVersion: command.Version, Platform: d.machine.Platform()}
}

func runCommand(ctx context.Context, input codec.Value) (codec.Value, error) {
	a := attemptOf(ctx)
	spec, err := a.spec(input)
	if err != nil {
		return codec.Value{}, fmt.Errorf("the input for %q: %w", command.Service, err)
	}
	result, err := (&task{a: a, spec: spec, log: a.logbook()}).run()
	if err != nil {
		return codec.Value{}, err
	}
	return codec.Encode(result)
}

// spec reads the input once for all tasks of an array, since it may hold a line for each.
func (a *attempt) spec(input codec.Value) (*command.Spec, error) {
	type parsed struct {
		spec command.Spec
		err  error
	}
	parse := func() *parsed {
		p := &parsed{}
		if p.err = codec.Decode(input, &p.spec); p.err == nil {
			p.err = p.spec.Check()
		}
		return p
	}
	var p *parsed
	if in := a.shared; in == nil {
		p = parse()
	} else {
		in.decode.Do(func() { in.decoded = parse() })
		p = in.decoded.(*parsed)
	}
	return &p.spec, p.err
}
