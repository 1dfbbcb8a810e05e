package flowtask

import (
	"errors"
	"math"
	"slices"

	"github.com/fxamacker/cbor/v2"

	"github.com/coppice-grid/coppice/internal/dag"
	"github.com/coppice-grid/coppice/internal/fault"
)

// PlanVersion is that of Plan.
const PlanVersion = 1

// The limits of a workflow. Its plan is one entry of the masters' log.
const (
	maxSteps     = 100_000
	maxEdges     = 1_000_000
	MaxPlanBytes = 16 << 20
	maxName      = 200
)

// Plan is a workflow as it is submitted and recorded. It never changes. The job's input is the plan,
// and one file with the streams of the constants in their order.
type Plan struct {
	Version   int        `cbor:"1,keyasint"`
	Steps     []Step     `cbor:"2,keyasint"`
	Constants []Constant `cbor:"3,keyasint,omitempty"`
}

// Step is one task of a workflow. Its index in the plan is its place in the job.
type Step struct {
	Name    string `cbor:"1,keyasint"`
	Service string `cbor:"2,keyasint"`
	// Next holds the places of its successors.
	Next []int `cbor:"3,keyasint,omitempty"`
	// Order is an Order in CBOR, with no inputs.
	Order []byte `cbor:"4,keyasint"`
	// Given and Stored are what it receives from no other task, by name: the value, or the index of a constant.
	Given  map[string][]byte `cbor:"5,keyasint,omitempty"`
	Stored map[string]uint32 `cbor:"6,keyasint,omitempty"`
	// Sum is a hash of all that decides its output, with the sums of its predecessors.
	Sum []byte `cbor:"7,keyasint"`

	Work            float64           `cbor:"8,keyasint,omitempty"`
	Cores           uint32            `cbor:"9,keyasint,omitempty"`
	Memory          uint64            `cbor:"10,keyasint,omitempty"`
	Labels          map[string]string `cbor:"11,keyasint,omitempty"`
	Traits          []string          `cbor:"12,keyasint,omitempty"`
	CheckpointEvery int64             `cbor:"13,keyasint,omitempty"`
}

// Constant is a value that is too large for the plan, or has files. The leader makes a datum of it.
type Constant struct {
	// Datum is a coppicepb.Datum in wire form.
	Datum []byte `cbor:"1,keyasint"`
}

var planDecoder, _ = cbor.DecOptions{MaxArrayElements: maxEdges}.DecMode() // the options are valid

// Encode returns the plan as it is submitted.
func (p *Plan) Encode() ([]byte, error) {
	p.Version = PlanVersion
	encoded, err := cbor.Marshal(p)
	if err == nil {
		err = CheckPlanSize(int64(len(encoded)))
	}
	return encoded, err
}

// CheckPlanSize refuses a plan of too many bytes.
func CheckPlanSize(size int64) error {
	if size > MaxPlanBytes {
		return fault.New(fault.TooLarge, "the workflow's tasks and edges take %d MiB, and the limit is %d MiB; split it into several", size>>20+1, MaxPlanBytes>>20)
	}
	return nil
}

// DecodePlan undoes Encode, and refuses a plan whose graph is not sound.
func DecodePlan(encoded []byte) (*Plan, error) {
	// A step of one byte takes hundreds in memory, so they are counted before they are made.
	var outline struct {
		Version int        `cbor:"1,keyasint"`
		Steps   []struct{} `cbor:"2,keyasint"`
	}
	p, err := &Plan{}, planDecoder.Unmarshal(encoded, &outline)
	switch _, tooMany := errors.AsType[*cbor.MaxArrayElementsError](err); {
	case outline.Version > PlanVersion:
		return nil, fault.NewerFormat("the workflow", outline.Version, PlanVersion)
	case tooMany:
		return nil, fault.New(fault.TooLarge, "the workflow is over the limit of %d tasks or %d edges; split it into several", maxSteps, maxEdges)
	case err == nil && (len(outline.Steps) == 0 || len(outline.Steps) > maxSteps):
		return nil, fault.New(fault.Invalid, "the workflow has %d tasks; give it 1 to %d", len(outline.Steps), maxSteps)
	case err == nil:
		err = planDecoder.Unmarshal(encoded, p)
	}
	if err != nil {
		return nil, malformed("cannot be read (" + err.Error() + ")")
	}
	names, edges := make(map[string]bool, len(p.Steps)), 0
	for i := range p.Steps {
		s := &p.Steps[i]
		switch next := slices.Compact(slices.Sorted(slices.Values(s.Next))); {
		case s.Name == "" || len(s.Name) > maxName || names[s.Name]:
			return nil, malformed("has a task with no name of its own")
		case len(next) < len(s.Next) || len(next) > 0 && (next[0] < 0 || next[len(next)-1] >= len(p.Steps)):
			return nil, malformed("has an edge twice, or one that leads to no task")
		case s.Work < 0 || math.IsNaN(s.Work):
			return nil, malformed("has work that is no amount")
		}
		for _, index := range s.Stored {
			if uint64(index) >= uint64(len(p.Constants)) {
				return nil, malformed("names a constant that it lacks")
			}
		}
		names[s.Name], edges = true, edges+len(s.Next)
	}
	if edges > maxEdges {
		return nil, fault.New(fault.TooLarge, "the workflow has %d edges, and the limit is %d; put a task between two wide layers, or split it into several", edges, maxEdges)
	}
	if len(p.Sorted()) < len(p.Steps) {
		return nil, malformed("has a cycle")
	}
	return p, nil
}

func malformed(flaw string) error {
	return fault.New(fault.Invalid, "the workflow %.300s; check the program that sent it", flaw)
}

// Before returns the places of each task's predecessors.
func (p *Plan) Before() [][]int {
	before := make([][]int, len(p.Steps))
	for place := range p.Steps {
		for _, next := range p.Steps[place].Next {
			before[next] = append(before[next], place)
		}
	}
	return before
}

// Sorted returns the places, each after those of its predecessors, or none if there is a cycle.
func (p *Plan) Sorted() []int {
	successors := make([][]int, len(p.Steps))
	for place := range p.Steps {
		successors[place] = p.Steps[place].Next
	}
	sorted, _ := dag.Order(successors)
	return sorted
}
