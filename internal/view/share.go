package view

import (
	"fmt"
	"strings"

	"github.com/dustin/go-humanize"

	pb "github.com/coppice-grid/coppice/proto"
)

// Terms are a user's claim on the grid.
type Terms struct {
	Weight     float64 `json:"weight"`
	Priority   int32   `json:"priority"`
	MaxRunning uint64  `json:"max_running,omitempty"`
	MaxQueued  uint64  `json:"max_queued,omitempty"`
	MaxStored  uint64  `json:"max_stored,omitempty"`
}

// TermsOf converts terms.
func TermsOf(t *pb.Terms) Terms {
	return Terms{t.GetWeight(), t.GetPriority(), t.GetMaxRunning(), t.GetMaxQueued(), t.GetMaxStored()}
}

// Quotas lists those that are set, in words.
func (t Terms) Quotas() string {
	var set []string
	if t.MaxRunning > 0 {
		set = append(set, fmt.Sprint(t.MaxRunning, " running"))
	}
	if t.MaxQueued > 0 {
		set = append(set, fmt.Sprint(t.MaxQueued, " queued"))
	}
	if t.MaxStored > 0 {
		set = append(set, humanize.IBytes(t.MaxStored)+" stored")
	}
	return strings.Join(set, ", ")
}

// Share is what one user has of the grid.
type Share struct {
	Name string `json:"name"`
	Terms
	DominantShare    float64 `json:"dominant_share"`
	DominantResource string  `json:"dominant_resource,omitempty"`
	Running          uint64  `json:"running"`
	Queued           uint64  `json:"queued"`
	Slots            uint64  `json:"slots"`
	Memory           uint64  `json:"memory"`
	Stored           *uint64 `json:"stored,omitempty"`
}

// ShareOf converts a share.
func ShareOf(s *pb.Share) Share {
	return Share{s.GetName(), TermsOf(s.GetTerms()), s.GetDominantShare(), s.GetDominant(), s.GetRunning(), s.GetQueued(), s.GetSlots(), s.GetMemory(), s.Stored}
}
