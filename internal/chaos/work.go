package chaos

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"strings"
)

// Form is the way in which a piece of work reaches the grid.
type Form string

// The forms. All but a call and a stream's item are jobs.
const (
	Call     Form = "calls"
	Service  Form = "jobs of a service"
	Command  Form = "commands"
	Array    Form = "arrays"
	Kernels  Form = "trees of kernels"
	Workflow Form = "workflows"
	Item     Form = "items of streams"
)

// Forms lists them all.
var Forms = []Form{Call, Service, Command, Array, Kernels, Workflow, Item}

// IsJob reports whether the masters record work of this form.
func (f Form) IsJob() bool { return f != Call && f != Item }

// Work describes a piece of work fully enough to tell its right result. It has one part or several,
// and each is a chain of steps over the input.
type Work struct {
	Form Form   `json:"form"`
	Seed uint64 `json:"seed"`
	// Steps is how long a part runs. It may checkpoint after each.
	Steps int `json:"steps"`
	// Width is the number of an array's tasks, or of a tree's leaves.
	Width int `json:"width,omitempty"`
	// Place is that of an item in its stream, from 1.
	Place int `json:"place,omitempty"`
	// In and Out are the sizes of the cargo in its input and in each part's result.
	In         int  `json:"in,omitempty"`
	Out        int  `json:"out,omitempty"`
	AtMostOnce bool `json:"atMostOnce,omitempty"`
}

// Parts returns the numbers of the parts, in the order in which the result has them.
func (w Work) Parts() (parts []int) {
	switch w.Form {
	case Workflow, Item:
		// A flow is a diamond, whose last task hears of the first by both sides.
		return []int{1, 2, 1, 3, 4}
	case Array, Kernels:
		for part := range w.Width {
			parts = append(parts, part+1)
		}
		return parts
	default:
		return []int{0}
	}
}

// Cargo returns the bytes that a seed stands for.
func Cargo(seed uint64, size int) []byte {
	var key [32]byte
	binary.BigEndian.PutUint64(key[:], seed)
	cargo := make([]byte, size)
	_, _ = rand.NewChaCha8(key).Read(cargo) // it never fails
	return cargo
}

// Origin is a part's sum before its first step.
func (w Work) Origin(part int, input []byte) uint64 {
	return (w.Seed + uint64(part)) ^ uint64(crc32.ChecksumIEEE(input))
}

// Advance takes one step. The sum comes out wrong if a step is lost, repeated or out of order.
func Advance(sum uint64, step int) uint64 { return sum*6364136223846793005 + uint64(step) }

func advanceTo(sum uint64, steps int) uint64 {
	for step := 1; step <= steps; step++ {
		sum = Advance(sum, step)
	}
	return sum
}

// Value is the form in which a history holds the result of a part. Spaces divide those of several.
func Value(sum uint64, output []byte) string {
	return fmt.Sprintf("%016x/%d/%08x", sum, len(output), crc32.ChecksumIEEE(output))
}

// Right returns the Values of the work's result. An item's last is the state of its stream, which
// takes a step with each item.
func (w Work) Right() string {
	var values []string
	input := Cargo(w.Seed, w.In)
	for _, part := range w.Parts() {
		sum := advanceTo(w.Origin(part, input), w.Steps)
		values = append(values, Value(sum, Cargo(sum, w.Out)))
	}
	if w.Form == Item {
		values = append(values, Value(advanceTo(0, w.Place), nil))
	}
	return strings.Join(values, " ")
}
