package replica

import "github.com/hashicorp/raft"

// Standing is one master's view of Raft.
type Standing struct {
	// Leader is empty if the master knows of none.
	Leader string
	// State is one of States.
	State     string
	Term      uint64
	Committed uint64
}

// States are the parts that a master can have in Raft.
var States = []string{"follower", "candidate", "leader"}

// Standing returns this master's.
func (r *Replica) Standing() Standing {
	_, leader := r.raft.LeaderWithID()
	state := map[raft.RaftState]string{raft.Follower: "follower", raft.Candidate: "candidate", raft.Leader: "leader"}[r.raft.State()]
	return Standing{Leader: string(leader), State: state, Term: r.raft.CurrentTerm(), Committed: r.raft.CommitIndex()}
}
