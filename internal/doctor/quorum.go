package doctor

import (
	"fmt"
	"slices"

	pb "github.com/coppice-grid/coppice/proto"
)

// quorum is what the masters that answer say of themselves.
type quorum struct {
	// seats are as the leader has them, or else the master that is furthest along the log.
	seats    []*pb.Seat
	leader   *visit
	answered map[string]bool
}

func countQuorum(masters []visit) quorum {
	q := quorum{answered: make(map[string]bool)}
	var best *pb.DescribeResponse
	for _, m := range masters {
		if m.err != nil {
			continue
		}
		q.answered[m.target.Name] = true
		if leads := m.view.GetLeader(); best == nil || leads && !best.GetLeader() || leads == best.GetLeader() && m.view.GetApplied() > best.GetApplied() {
			if best = m.view; leads {
				q.leader = &m
			}
		}
	}
	q.seats = best.GetSeats()
	return q
}

func (q quorum) seated(m visit) bool {
	return slices.ContainsFunc(q.seats, func(s *pb.Seat) bool { return s.GetName() == m.target.Name })
}

func (q quorum) judge() (findings []Finding) {
	add := func(status Status, node, message, advice string) {
		findings = append(findings, Finding{Quorum, status, node, message, advice})
	}
	if len(q.answered) == 0 {
		add(Problem, "", "no master answers", "see below for why; start the masters, or a local grid with: coppice up")
		return findings
	}
	voters, up := 0, 0
	for _, seat := range q.seats {
		if !seat.GetVoter() {
			add(Warning, seat.GetName(), "has no vote until it has caught up with the log", "wait, and read its log if this lasts")
			continue
		}
		if voters++; q.answered[seat.GetName()] {
			up++
		}
	}
	majority := voters/2 + 1
	count := fmt.Sprintf("masters that answer: %d of %d", up, voters)
	switch {
	case q.leader == nil && up < majority:
		add(Problem, "", fmt.Sprintf("%s, and a leader needs %d", count, majority),
			"start the others; if their disks are lost for good, stop every master and use: coppice master recover")
	case q.leader == nil:
		add(Problem, "", count+", but none of them leads", "run doctor again, as an election may be under way; if this lasts, check that the masters reach each other")
	case up < voters:
		add(Problem, "", fmt.Sprintf("%s; %s leads; %d more may fail", count, q.leader.target.Name, max(0, up-majority)),
			"bring the others back, or take them out with: coppice node remove NAME")
	default:
		add(OK, "", fmt.Sprintf("%s; %s leads; %d may fail", count, q.leader.target.Name, up-majority), "")
	}
	const addOne = "with a token from: coppice token create --role master"
	if voters == 1 {
		add(Warning, "", "there is a single master, so jobs wait while it is down and are lost with its disk", "start two more, "+addOne)
	} else if voters > 0 && voters%2 == 0 {
		add(Warning, "", fmt.Sprintf("%d masters survive no more failures than %d do", voters, voters-1), "start one more, "+addOne)
	}
	return findings
}

// judgeFile compares the addresses in the client's file with the masters that there are.
func (q quorum) judgeFile(listed []string, masters []visit) (findings []Finding) {
	for _, m := range masters {
		if len(q.seats) > 0 && !q.seated(m) && slices.Contains(listed, m.target.Address) {
			findings = append(findings, Finding{File, Warning, "", "the file lists " + m.target.Address + ", where none of the grid's masters answers", "take that address out of its masters"})
		}
	}
	return findings
}
