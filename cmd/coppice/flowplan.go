package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/coppice-grid/coppice/client/flow"
	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/flowmodel"
	"github.com/coppice-grid/coppice/internal/netfile"
	"github.com/coppice-grid/coppice/internal/planner"
	"github.com/coppice-grid/coppice/internal/planner/picture"
	"github.com/coppice-grid/coppice/internal/textfile"
	"github.com/coppice-grid/coppice/internal/units"
	"github.com/coppice-grid/coppice/internal/wording"
)

func flowPlanCommand() *cli.Command {
	return &cli.Command{
		Name: "plan", Usage: "show where a flow's tasks would run, how its transfers would go, and what limits it", ArgsUsage: "FLOW",
		Action: planFlow,
		Flags: clientFlags(
			&cli.StringFlag{Name: "network", Usage: "plan for the network in `FILE`, with no grid"},
			flowPolicyFlag(), pictureFlag("draw the plan"),
		),
	}
}

func flowPolicyFlag() cli.Flag {
	return &cli.StringFlag{Name: "policy", Usage: "place and route by `POLICY`: best, otfa, otfs, tp, lr or br", Value: string(planner.Best)}
}

func pictureFlag(usage string) cli.Flag {
	return &cli.StringFlag{Name: "picture", Usage: usage + " in `FILE.svg`"}
}

// checkPicturePath comes before the work, and keeps a slip from overwriting a flow file.
func checkPicturePath(c *cli.Context) error {
	if path := c.String("picture"); c.IsSet("picture") && !strings.HasSuffix(strings.ToLower(path), ".svg") {
		return fault.New(fault.Invalid, "--picture: the picture is SVG, and %.200q is not named so; end the name in .svg", path)
	}
	return nil
}

func savePicture(c *cli.Context, draw func() string) error {
	if !c.IsSet("picture") {
		return nil
	}
	return textfile.WriteAtomic(c.String("picture"), []byte(draw()), 0o644)
}

// planned is a plan with what it was made from.
type planned struct {
	network planner.Network
	flow    planner.Flow
	plan    *planner.Plan
}

func planFlow(c *cli.Context) error {
	policy, err := planner.ParsePolicy(c.String("policy"))
	if err != nil {
		return fmt.Errorf("--policy: %w", err)
	}
	if err := checkPicturePath(c); err != nil {
		return err
	}
	f, err := flow.Load(c.Args().First())
	if err != nil {
		return err
	}
	p, err := makePlan(c, f, policy)
	if err != nil {
		return err
	}
	if err := savePicture(c, func() string { return picture.Draw(p.network, p.flow, p.plan) }); err != nil {
		return err
	}
	if c.Bool("json") {
		return printJSON(c, p.plan)
	}
	return p.print(c.App.Writer, policy)
}

// ground gives the network, and the flow as the planner is to see it.
func ground(c *cli.Context, f *flow.Flow) (p planned, err error) {
	if p.flow = flowmodel.Of(f); c.IsSet("network") {
		p.network, err = netfile.ReadComplete(c.String("network"))
		return p, err
	}
	needs, err := flowmodel.Needs(f)
	if err != nil {
		return p, err
	}
	err = connected(func(ctx context.Context, c *cli.Context, grid *access.Grid) error {
		view, err := surveyGrid(ctx, c, grid, needs)
		if err != nil {
			return err
		}
		p.network = view.Network
		for i, t := range p.flow.Tasks {
			p.flow.Tasks[i].Only = view.Fits[t.Name]
		}
		return view.Check(needs)
	})(c)
	if err != nil && !errors.Is(err, fault.NoService) {
		err = fmt.Errorf("%w; or plan with no grid, with --network FILE", err)
	}
	return p, err
}

func makePlan(c *cli.Context, f *flow.Flow, policy planner.Policy) (planned, error) {
	p, err := ground(c, f)
	if err != nil {
		return p, err
	}
	if err = flowmodel.RequireWork(p.flow, p.network); err == nil {
		alone := planner.New(p.network)
		alone.Arrive(1, p.flow, policy)
		p.plan, err = alone.Plan(1)
	}
	if err != nil {
		return p, fmt.Errorf("%s: %w", c.Args().First(), err)
	}
	if edges := flowmodel.Unsized(p.flow); len(edges) > 0 {
		tell(c, "No size is given for %s, so the plan takes that for nothing. Give sizes, or measure them with: coppice flow profile", wording.Shorten(strings.Join(edges, ", "), 120))
	}
	return p, nil
}

func (p planned) print(out io.Writer, policy planner.Policy) error {
	u := planner.UsageOf(p.network, p.flow, p.plan)
	fmt.Fprintf(out, "%s, by the policy %s.\n%s\n\n", units.Throughput(p.plan.Throughput), policy, printable(p.plan.Bottleneck))
	nodes := [][]any{{"NODE", "BUSY", "MEMORY", "TASKS"}}
	for _, n := range u.Nodes {
		if len(n.Tasks) > 0 {
			nodes = append(nodes, []any{n.Name, units.Percent(n.Busy), units.Size(n.Taken) + " of " + units.Size(n.Memory), strings.Join(n.Tasks, ", ")})
		}
	}
	if err := printTable(out, nodes); err != nil || len(p.plan.Routes) == 0 {
		return err
	}
	routes := [][]any{{"FROM", "TO", "SIZE", "BANDWIDTH", "BUSY", "PATH"}}
	for i, r := range p.plan.Routes {
		busy := units.Percent(p.plan.Throughput * u.Sizes[i] / r.Bandwidth)
		routes = append(routes, []any{r.From, r.To, units.Size(u.Sizes[i]), units.Bandwidth(r.Bandwidth), busy, strings.Join(r.Path, " > ")})
	}
	fmt.Fprintln(out)
	return printTable(out, routes)
}
