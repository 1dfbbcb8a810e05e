package doctor

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/suggest"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

const (
	maxSkew = 2 * time.Second
	// A certificate is near its end in the last tenth of its life, by when it should have been
	// renewed, but never with more than maxNotice left.
	maxNotice = 30 * 24 * time.Hour
)

// judgeVisits gives a finding for each fault, and one for each check with the nodes that pass it.
func judgeVisits(visits []visit) (findings []Finding) {
	passed := make(map[Check]int)
	for _, v := range visits {
		faults := v.faults(time.Now())
		for _, check := range []Check{TCP, UDP, Clock, Certificate} {
			if v.err == nil && !slices.ContainsFunc(faults, func(f Finding) bool { return f.Check == check && f.Status == Problem }) {
				passed[check]++
			}
		}
		findings = append(findings, faults...)
	}
	for check, what := range map[Check]string{
		TCP: "nodes that answer", UDP: "nodes whose heartbeats arrive", Certificate: "nodes whose certificates have time left",
		Clock: fmt.Sprintf("nodes within %s of this machine's clock", maxSkew),
	} {
		if passed[check] > 0 {
			findings = append(findings, Finding{check, OK, "", fmt.Sprintf("%s: %d", what, passed[check]), ""})
		}
	}
	return append(findings, judgeGaps(visits)...)
}

// judgeParents finds the nodes that wait for a parent which the grid does not have.
func judgeParents(nodes []*pb.Node) (findings []Finding) {
	var parents []string
	for _, n := range nodes {
		if n.GetRole() != string(identity.SeD) {
			parents = append(parents, n.GetName())
		}
	}
	for _, n := range nodes {
		if home := n.GetHome(); home != "" && !slices.Contains(parents, home) {
			findings = append(findings, Finding{
				Tree, Warning, n.GetName(), fmt.Sprintf("works under %s, since its parent %.64q is no agent or master of the grid%s", n.GetParent(), home, suggest.Hint(home, parents)),
				"start that agent, or set the node's --parent to a name that coppice status shows",
			})
		}
	}
	return findings
}

func (v visit) faults(now time.Time) (findings []Finding) {
	add := func(check Check, message, advice string) {
		findings = append(findings, Finding{check, Problem, cmp.Or(v.target.Name, v.target.Address), message, advice})
	}
	switch {
	case v.err == nil:
	case errors.Is(v.err, fault.Denied):
		add(Certificate, v.err.Error(), "compare the two clocks first; if they agree, whoever holds the refused certificate must join again with a new token")
	case errors.Is(v.err, fault.Incompatible):
		add(TCP, v.err.Error(), "check that the client's file is this grid's, and that both ends run the same release")
	case transport.Refused(v.err):
		add(TCP, v.err.Error(), "start the node; if it runs, set its --advertise to an address at which this machine reaches it")
	default:
		add(TCP, v.err.Error(), "check that its machine is up and its process not frozen, and open that port for TCP in any firewall on the way")
	}
	if v.err != nil {
		return findings
	}
	openUDP := "open " + v.target.Address + " for UDP too, in both directions"
	if v.via != "" {
		findings = append(findings, Finding{
			TCP, Warning, v.target.Name, "works, but is relayed through " + v.via + ", and so are its heartbeats",
			"to spare the relays, let this machine reach " + v.target.Address + " over TCP and UDP",
		})
	}
	if !v.heard {
		add(UDP, "answers over TCP, but none of its heartbeats arrive, so it would be taken for dead", openUDP)
	} else if v.streamed && v.via == "" {
		findings = append(findings, Finding{UDP, Warning, v.target.Name, "works, but its heartbeats come over TCP, since UDP does not pass", "to spare a connection, " + openUDP})
	}
	if v.Skew.Abs()-v.Delay/2 > maxSkew {
		side := "ahead of"
		if v.Skew < 0 {
			side = "behind"
		}
		add(Clock, fmt.Sprintf("its clock is %s %s this machine's", v.Skew.Abs().Round(100*time.Millisecond), side),
			"keep the clocks of both machines right with NTP; if every node is off by the same, it is this machine's")
	}
	if nearEnd(v.Issued, v.Expires, now) {
		add(Certificate, "its certificate expires in "+span(v.Expires.Sub(now)), "read its log to see why it does not renew; once the certificate has expired, it must join again with a new token")
	}
	return findings
}

func nearEnd(issued, until, now time.Time) bool {
	return until.Sub(now) < min(maxNotice, until.Sub(issued)/10)
}

func judgeOwnCertificate(creds *identity.Credentials, now time.Time) Finding {
	issued, until := creds.Life()
	from := creds.TLS().Leaf.NotBefore
	const logIn = "ask an admin for a token, and use: coppice login TOKEN"
	switch {
	case now.Before(from):
		return Finding{Certificate, Problem, "", "your certificate is not valid for another " + span(from.Sub(now)), "set this machine's clock right"}
	case now.After(until):
		return Finding{Certificate, Problem, "", "your certificate expired " + span(now.Sub(until)) + " ago", "if this machine's clock is right, " + logIn}
	case nearEnd(issued, until, now):
		return Finding{Certificate, Problem, "", "your certificate expires in " + span(until.Sub(now)), "make the client's file writable so that it can be renewed, or " + logIn}
	}
	return Finding{Certificate, OK, "", "your certificate lasts another " + span(until.Sub(now)), ""}
}

func span(d time.Duration) string {
	const day = 24 * time.Hour
	if d >= 2*day {
		return fmt.Sprintf("%d days", d/day)
	}
	return d.Round(time.Second).String()
}
