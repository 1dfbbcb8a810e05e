package records

import (
	"cmp"
	"math"
	"slices"
)

const (
	// An attempt keeps attemptMarks, a job jobMarks, and a task that has ended taskMarks, until its
	// array has arrayMarks. Beyond all of these, each attempt keeps its newest.
	attemptMarks, jobMarks, taskMarks, arrayMarks = 32, 64, 8, 64 << 10
	// markBytes is about what one takes.
	markBytes = 24
)

// Usage is what a SeD has measured of an attempt. Zero stands for not measured, and no figure falls.
type Usage struct {
	// Ran is known only once the SeD has ended the attempt.
	Ran    int64  `cbor:"1,keyasint,omitempty"`
	CPU    int64  `cbor:"2,keyasint,omitempty"`
	Memory uint64 `cbor:"3,keyasint,omitempty"`
	Paused int64  `cbor:"4,keyasint,omitempty"`
}

// Raise takes whichever figures are higher.
func (u *Usage) Raise(to Usage) {
	*u = Usage{max(u.Ran, to.Ran), max(u.CPU, to.CPU), max(u.Memory, to.Memory), max(u.Paused, to.Paused)}
}

// Milestone marks a checkpoint on the timeline of an attempt.
type Milestone struct {
	_        struct{} `cbor:",toarray"`
	Sequence uint64
	// Ran is how long the attempt had run when its state was captured.
	Ran, Size int64
}

// Statistics sums up attempts. docs/jobs.md defines the figures.
type Statistics struct {
	// Began is the start of the first.
	Began  int64  `cbor:"1,keyasint,omitempty"`
	Run    int64  `cbor:"2,keyasint,omitempty"`
	CPU    int64  `cbor:"3,keyasint,omitempty"`
	Memory uint64 `cbor:"4,keyasint,omitempty"`
	Paused int64  `cbor:"5,keyasint,omitempty"`
	Saved  int64  `cbor:"6,keyasint,omitempty"`
	Lost   int64  `cbor:"7,keyasint,omitempty"`
}

// Plus returns the statistics of the attempts of both. A nil s has none.
func (s *Statistics) Plus(other Statistics) Statistics {
	if s == nil {
		return other
	}
	// 292 years of running time are within the reach of a large array.
	sum := func(a, b int64) int64 { return a + min(b, math.MaxInt64-a) }
	return Statistics{
		Began: min(cmp.Or(s.Began, other.Began), cmp.Or(other.Began, s.Began)), Memory: max(s.Memory, other.Memory),
		Run: sum(s.Run, other.Run), CPU: sum(s.CPU, other.CPU), Paused: sum(s.Paused, other.Paused),
		Saved: sum(s.Saved, other.Saved), Lost: sum(s.Lost, other.Lost),
	}
}

// Statistics sums up the job's attempts until now, or those of an array's ended tasks. fresh is what
// has been heard of the attempt with that number, and may not be recorded yet.
func (j *Job) Statistics(now int64, number uint64, fresh Usage) (sum Statistics) {
	for _, a := range j.Attempts {
		if a.Number == number {
			a.Usage.Raise(fresh)
		}
		sum = sum.Plus(a.statistics(now, j.End != nil))
	}
	return j.Folded.Plus(sum)
}

// statistics takes over to say that no further attempt will follow.
func (a *Attempt) statistics(now int64, over bool) Statistics {
	newest := a.ranUntil(a.Sequence)
	s := Statistics{Began: a.Started, CPU: a.Usage.CPU, Memory: a.Usage.Memory, Paused: a.Usage.Paused}
	s.Run = cmp.Or(a.Usage.Ran, max(cmp.Or(a.Ended, now)-a.Started, newest))
	switch {
	case a.Outcome != Lost && a.Outcome != Moved:
		return s
	case a.Outcome == Moved && (a.Used == 0 || a.Used >= a.Sequence):
		s.Saved = s.Run
	case a.Used > 0:
		s.Saved = min(a.ranUntil(a.Used), s.Run)
	case !over:
		s.Saved = min(newest, s.Run)
	}
	s.Lost = s.Run - s.Saved
	return s
}

// ranUntil returns the running time that a checkpoint holds, or else that of the last mark before it.
func (a *Attempt) ranUntil(sequence uint64) int64 {
	for _, mark := range slices.Backward(a.Marks) {
		if mark.Sequence <= sequence {
			return mark.Ran
		}
	}
	return 0
}

// keepAttempts forgets all but the newest n attempts, apart from their statistics.
func (j *Job) keepAttempts(n int) {
	for ; len(j.Attempts) > n; j.Attempts = j.Attempts[1:] {
		j.Folded = new(j.Folded.Plus(j.Attempts[0].statistics(0, j.End != nil)))
	}
}

// mark adds a checkpoint to the attempt at index i.
func (j *Job) mark(i int, mark Milestone) {
	j.Attempts[i].Marks = slices.Concat(j.Attempts[i].Marks, []Milestone{mark})
	thin(j.Attempts[i:i+1], attemptMarks)
	thin(j.Attempts, jobMarks)
}

// thin drops marks until at most so many are left, or only the newest of each attempt, and returns
// their number. It always drops the one that leaves the shortest gap, so the rest stay evenly spread.
// Earlier versions of the job share the lists, so they are replaced.
func thin(attempts []Attempt, most int) (left int) {
	for _, a := range attempts {
		left += len(a.Marks)
	}
	for ; left > most; left-- {
		var owner *Attempt
		index, shortest := 0, int64(0)
		for i := range attempts {
			marks, before := attempts[i].Marks, int64(0)
			for k := 0; k+1 < len(marks); k++ {
				if gap := marks[k+1].Ran - before; owner == nil || gap < shortest {
					owner, index, shortest = &attempts[i], k, gap
				}
				before = marks[k].Ran
			}
		}
		if owner == nil {
			break
		}
		owner.Marks = slices.Concat(owner.Marks[:index], owner.Marks[index+1:])
	}
	return left
}
