package flowtask

import (
	"bytes"
	"encoding/binary"
	"errors"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/testenv"
)

// A plan that is accepted can be run in order, and survives being recorded.
func FuzzDecodePlan(f *testing.F) {
	seed, _ := (&Plan{
		Steps:     []Step{{Name: "a", Next: []int{1, 2}, Stored: map[string]uint32{"input": 0}}, {Name: "b", Next: []int{2}, Work: 1}, {Name: "c"}},
		Constants: []Constant{{}},
	}).Encode()
	f.Add(seed)
	f.Fuzz(func(t *testing.T, data []byte) {
		var p *Plan
		var err error
		if testenv.Frugal(t, len(data), func() { p, err = DecodePlan(data) }); err != nil {
			return
		}
		done, before := make([]bool, len(p.Steps)), p.Before()
		for _, place := range p.Sorted() {
			done[place] = !slices.ContainsFunc(before[place], func(earlier int) bool { return !done[earlier] })
		}
		encoded, _ := p.Encode()
		if back, err := DecodePlan(encoded); err != nil || slices.Contains(done, false) || !slices.Equal(back.Sorted(), p.Sorted()) {
			t.Fatalf("%+v is read back as %+v, %v", p, back, err)
		}
	})
}

// The inputs of an order that is accepted come through another packing unchanged.
func FuzzUnpackOrder(f *testing.F) {
	seed, _ := Order{Task: "a"}.Pack(map[string]codec.Value{"b": codec.Null()})
	f.Add(seed.Data[len(tag):])
	f.Fuzz(func(t *testing.T, data []byte) {
		testenv.Frugal(t, len(data), func() {
			o, inputs, err := UnpackOrder(codec.Value{Data: append([]byte(tag), data...)})
			if err != nil {
				return
			}
			packed, err := o.Pack(inputs)
			if errors.Is(err, fault.Invalid) {
				return // inputs stay encoded, so a bad tag in one shows only here or at the service
			} else if err != nil {
				t.Fatal(err)
			}
			_, back, err := UnpackOrder(packed)
			if err != nil || !maps.EqualFunc(back, inputs, func(a, b codec.Value) bool { return bytes.Equal(a.Data, b.Data) }) {
				t.Fatalf("%v is read back as %v, %v", inputs, back, err)
			}
		})
	})
}

func TestAPlanOfEmptyTasksIsRefusedBeforeTheyAreMade(t *testing.T) {
	for _, n := range []uint32{maxEdges, MaxPlanBytes - 16} {
		plan := append(binary.BigEndian.AppendUint32([]byte("\xa2\x01\x01\x02\x9a"), n), bytes.Repeat([]byte{0xa0}, int(n))...)
		var err error
		if took := testenv.Allocated(func() { _, err = DecodePlan(plan) }); err == nil || !strings.Contains(err.Error(), "100000") || took > MaxPlanBytes {
			t.Errorf("%d tasks took %d MiB, and gave %v", n, took>>20, err)
		}
	}
}
