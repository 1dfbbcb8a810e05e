package taskset

import (
	"encoding/binary"
	"math"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/ledger"
)

// MarshalBinary gives the stored form. Each run is varints: twice its distance from the end of the
// one before, plus one if its step and its count follow.
func (s Set) MarshalBinary() ([]byte, error) {
	var data []byte
	var next uint64
	for _, r := range s.runs {
		if gap := 2 * (uint64(r.first) - next); r.count == 1 {
			data = binary.AppendUvarint(data, gap)
		} else {
			data = binary.AppendUvarint(binary.AppendUvarint(binary.AppendUvarint(data, gap+1), uint64(r.step)), uint64(r.count))
		}
		next = uint64(r.last()) + 1
	}
	return data, nil
}

// UnmarshalBinary undoes MarshalBinary.
func (s *Set) UnmarshalBinary(data []byte) error {
	*s = Set{}
	whole := true
	number := func() uint64 {
		value, n := binary.Uvarint(data)
		data, whole = data[max(n, 0):], whole && n > 0
		return value
	}
	for next := uint64(0); len(data) > 0; {
		gap, step, count := number(), uint64(1), uint64(1)
		if gap%2 == 1 {
			step, count = number(), number()
			whole = whole && count > 1
		}
		first := next + gap/2
		next = first + step*(count-1) + 1
		if !whole || step == 0 || step > math.MaxUint32 || count == 0 || count > uint64(ledger.MaxTasks-s.Len()) || next-1 > math.MaxUint32 {
			return fault.New(fault.Damaged, "a stored list of tasks is damaged")
		}
		s.add(uint32(first), uint32(step), uint32(count))
	}
	return nil
}
