// Package doctor examines a grid from a client's machine, and says what to do about what it finds.
package doctor

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

// leaderTime is how long the leader has to list the nodes and try the store.
const leaderTime = 8 * time.Second

// Status is how bad a finding is.
type Status string

// A warning is about a grid that works as it was set up to.
const (
	OK      Status = "ok"
	Warning Status = "warning"
	Problem Status = "problem"
)

// Check is what a finding is about.
type Check string

// The checks.
const (
	File        Check = "file"
	Quorum      Check = "quorum"
	Tree        Check = "tree"
	TCP         Check = "tcp"
	UDP         Check = "udp"
	Clock       Check = "clock"
	Certificate Check = "certificate"
	Store       Check = "store"
	Commands    Check = "commands"
)

var order = []Check{File, Quorum, Tree, TCP, UDP, Clock, Certificate, Store, Commands}

// Finding is one outcome of a check. Unless it is OK, it has advice.
type Finding struct {
	Check   Check  `json:"check"`
	Status  Status `json:"status"`
	Node    string `json:"node,omitempty"`
	Message string `json:"message"`
	Advice  string `json:"advice,omitempty"`
}

// Examine checks the grid of a client's file, or of the default one if path is empty. The findings
// are in the order of their checks.
func Examine(ctx context.Context, path string) []Finding {
	grid, err := access.Open(path)
	if err != nil {
		return []Finding{{File, Problem, "", err.Error(), "mend the client's file, or name another with --config; nothing else can be checked without it"}}
	}
	defer grid.Close()
	findings := checkFile(grid)
	if visitor, err := newVisitor(ctx, grid); err != nil {
		findings = append(findings, Finding{UDP, Problem, "", "this machine gives no UDP socket: " + err.Error(), "let coppice use UDP; calls need it too"})
	} else {
		findings = append(findings, examineGrid(ctx, grid, visitor)...)
		visitor.close()
	}
	// This comes last, by when a renewal that was due has had its chance.
	findings = append(findings, judgeOwnCertificate(grid.Creds, time.Now()))
	slices.SortStableFunc(findings, func(a, b Finding) int {
		return cmp.Or(cmp.Compare(slices.Index(order, a.Check), slices.Index(order, b.Check)), cmp.Compare(a.Node, b.Node))
	})
	return findings
}

func checkFile(grid *access.Grid) []Finding {
	path, creds := grid.Config.Path, grid.Creds
	findings := []Finding{{File, OK, "", fmt.Sprintf("%s makes you %s, with the role %s in grid %s", path, creds.Name, creds.Role, creds.Grid().Grid()), ""}}
	if info, err := os.Stat(path); err == nil && runtime.GOOS != "windows" && info.Mode().Perm()&0o077 != 0 {
		findings = append(findings, Finding{File, Problem, "", path + " holds your key, and is open to other users", "close it with chmod 600"})
	}
	return findings
}

func examineGrid(ctx context.Context, grid *access.Grid, v *visitor) []Finding {
	masters := v.visitMasters(transport.Merge(grid.Config.Masters, grid.Masters.Addresses()))
	q := countQuorum(masters)
	findings := append(q.judge(), q.judgeFile(grid.Config.Masters, masters)...)
	visits := slices.DeleteFunc(masters, func(m visit) bool { return len(q.seats) > 0 && !q.seated(m) })
	if q.leader == nil {
		findings = append(findings,
			Finding{TCP, Warning, "", "SeDs and agents were not checked, since only a leader can list them", "run doctor again once a master leads"},
			Finding{Store, Warning, "", "the store was not checked, since only a leader can try it", "run doctor again once a master leads"})
		return append(findings, judgeVisits(append(visits, v.visitAll(transport.Targets(identity.Agent, grid.Config.Agents))...))...)
	}

	grid.Masters.Learn(transport.Merge([]string{q.leader.target.Address}, grid.Masters.Addresses()))
	ctx, cancel := context.WithTimeout(ctx, leaderTime)
	defer cancel()
	var stores []Finding
	var asker sync.WaitGroup
	asker.Go(func() { stores = checkStores(ctx, grid) })
	targets, absent := listNodes(ctx, grid)
	visits = append(visits, v.visitAll(targets)...)
	asker.Wait()
	return slices.Concat(findings, absent, judgeVisits(visits), stores)
}

// listNodes returns the agents and SeDs that can be visited, and findings about the others.
func listNodes(ctx context.Context, grid *access.Grid) (targets []transport.Target, findings []Finding) {
	nodes, err := grid.Nodes(ctx)
	if err != nil {
		return nil, []Finding{{TCP, Problem, "", "the leader does not list the nodes: " + err.Error(), "run doctor again, and read the leader's log if this lasts"}}
	}
	sleeping := 0
	for _, n := range nodes {
		switch role := identity.Role(n.GetRole()); {
		case role == identity.Master:
		case slices.Contains([]string{"suspending", "asleep", "waking"}, n.GetState()):
			sleeping++
		case n.GetAddress() == "":
			findings = append(findings, Finding{
				TCP, Problem, n.GetName(), "is " + n.GetState() + ": it has joined the grid, but is not in the tree",
				"start it or read its log; if it is gone for good, use: coppice node remove " + n.GetName(),
			})
		default:
			targets = append(targets, transport.Target{Address: n.GetAddress(), Name: n.GetName(), Roles: []identity.Role{role}})
		}
	}
	if sleeping > 0 {
		findings = append(findings, Finding{TCP, OK, "", fmt.Sprintf("SeDs that sleep, and were left alone: %d", sleeping), ""})
	}
	return targets, append(findings, judgeParents(nodes)...)
}

func checkStores(ctx context.Context, grid *access.Grid) (findings []Finding) {
	response, err := transport.Ask(ctx, grid.Masters, pb.NewDoctorServiceClient, pb.DoctorServiceClient.CheckStores, &pb.CheckStoresRequest{})
	if err != nil {
		return []Finding{{Store, Problem, "", "the leader does not report on the store: " + err.Error(), "run doctor again, and read the leader's log if this lasts"}}
	}
	for _, s := range response.GetStores() {
		f := Finding{Store, OK, "", "the copy at " + s.GetName() + " can be written and read", ""}
		if s.GetProblem() != "" {
			f = Finding{
				Store, Problem, "", "the copy at " + s.GetName() + " does not work: " + s.GetProblem(),
				"check that it runs, has room and accepts the grid's credentials; a checkpoint needs a majority of the copies",
			}
		}
		findings = append(findings, f)
	}
	return findings
}
