package main

import (
	"cmp"
	"context"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/jobclient"
	"github.com/coppice-grid/coppice/internal/order"
)

// patience is how long something may take before it is worth a line.
const patience = 1500 * time.Millisecond

func callCommand() *cli.Command {
	return &cli.Command{
		Name: "call", Usage: "call a service and print its result as JSON", ArgsUsage: "SERVICE [JSON]",
		Description: "With - as the JSON, it is read from standard input. Files in the result go to the current directory.\n" +
			`{"data": "ID"} stands for the value of a datum: see coppice data.`,
		Flags: policyFlags(append(modeFlags(),
			&cli.BoolFlag{Name: "keep", Usage: "leave the result on the grid, and print its id; --pin and --replicate imply it", DisableDefaultText: true},
			&cli.BoolFlag{Name: "detach", Usage: "make it a job, which outlives this command, and print its id", DisableDefaultText: true},
			&cli.StringFlag{Name: "timeout", Usage: "give up after this `TIME`"},
			&cli.BoolFlag{Name: "at-most-once", Usage: "fail rather than run the call again", DisableDefaultText: true},
		)...),
		Action: call,
	}
}

func callOptions(c *cli.Context) ([]client.CallOption, error) {
	p, policyErr := order.PolicyOf(flagOptions{c})
	timeout, timeoutErr := duration(c, "timeout")
	opts := []client.CallOption{
		client.CheckpointEvery(max(p.Every, 0)), client.Cores(p.Cores), client.Memory(p.Memory), client.Priority(p.Priority), client.Retries(p.Retries),
	}
	for key, value := range p.Labels {
		opts = append(opts, client.Label(key, value))
	}
	for name, count := range p.Resources {
		opts = append(opts, client.Resource(name, int(count)))
	}
	if p.Node != "" {
		opts = append(opts, client.On(p.Node))
	}
	if p.Every < 0 {
		opts = append(opts, client.NoCheckpoints())
	}
	if p.Stay {
		opts = append(opts, client.Stay())
	}
	if c.IsSet("timeout") {
		opts = append(opts, client.Timeout(timeout))
	}
	if p.Key != "" {
		if !c.Bool("detach") {
			return nil, fault.New(fault.Invalid, "only a job has a key; add --detach")
		}
		opts = append(opts, client.Key(p.Key))
	}
	if c.Bool("at-most-once") {
		opts = append(opts, client.AtMostOnce())
	}
	if keeps(c) {
		opts = append(opts, client.Keep(modeOf(c)...))
	}
	return opts, cmp.Or(policyErr, timeoutErr)
}

func keeps(c *cli.Context) bool { return c.Bool("keep") || modeOf(c) != nil }

func call(c *cli.Context) error {
	opts, err := callOptions(c)
	if err != nil {
		return err
	}
	input, err := valueArgument(c, 1)
	if err != nil {
		return err
	}
	timeout, _ := duration(c, "timeout") // callOptions has checked it
	grid, err := dial(c, min(cmp.Or(timeout, requestTimeout), requestTimeout))
	if err != nil {
		return err
	}
	defer grid.Close()
	if c.Bool("detach") {
		submitting, cancel := context.WithTimeout(c.Context, jobclient.SubmitTime(int64(len(input))))
		defer cancel()
		id, err := grid.Submit(submitting, c.Args().First(), input, opts...)
		if err != nil {
			return err
		}
		return printAlone(c, "id", string(id))
	}
	result, err := client.Call[codec.Raw](c.Context, grid, c.Args().First(), input, append(opts, client.FilesTo("."), client.OnEvent(narrator(c)))...)
	if err != nil {
		return err
	}
	if id, err := codec.HandleID(result); err == nil && keeps(c) {
		return printAlone(c, "data", id)
	}
	return printValue(c, result)
}

// narrator tells of trouble and recovery as they happen, and of progress once a second.
func narrator(c *cli.Context) func(client.Event) {
	lastProgress, late := time.Now(), time.NewTimer(0)
	return func(e client.Event) {
		late.Stop()
		switch e.Kind {
		case client.Started, client.Checkpointed:
			return
		case client.Waiting:
			// A wait that ends at once, if only in an error, is not worth a line.
			late = time.AfterFunc(patience, func() { tell(c, "%s", e) })
			return
		case client.Progressed:
			if time.Since(lastProgress) < time.Second {
				return
			}
			lastProgress = time.Now()
		}
		tell(c, "%s", e)
	}
}
