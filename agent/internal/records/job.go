package records

import "slices"

// Job is a call that the leader supervises. Once in the records it never changes, but is replaced.
// Times and durations are in nanoseconds, and times count from 1970.
type Job struct {
	ID      uint64 `cbor:"1,keyasint"`
	User    string `cbor:"2,keyasint"`
	Key     string `cbor:"3,keyasint"`
	Service string `cbor:"4,keyasint"`
	// Digest tells a repeated submission from another with the same key.
	Digest    uint64 `cbor:"5,keyasint,omitempty"`
	Submitted int64  `cbor:"6,keyasint"`
	// Order is nil once the job has ended, and End until then.
	Order *Order `cbor:"7,keyasint,omitempty"`
	End   *End   `cbor:"8,keyasint,omitempty"`
	// Attempts are the newest, oldest first.
	Attempts    []Attempt `cbor:"9,keyasint,omitempty"`
	Checkpoints uint64    `cbor:"10,keyasint,omitempty"`
	// Sent is the last attempt that a leader may have sent. It is recorded before it is sent, so the
	// next leader knows where to look, and attempt numbers rise across leaders.
	Sent *Sent `cbor:"11,keyasint,omitempty"`
	// AttemptFloor is above the numbers of any attempts that restored records have forgotten.
	AttemptFloor uint64 `cbor:"12,keyasint,omitempty"`
	Title        string `cbor:"13,keyasint,omitempty"`
	// Array is set if the job is one. It has no attempts of its own then.
	Array *Array `cbor:"14,keyasint,omitempty"`
	// Folded sums up the attempts that are no longer listed, or an array's ended tasks.
	Folded *Statistics `cbor:"15,keyasint,omitempty"`
}

// Order is what to run, and how.
type Order struct {
	Input           Value             `cbor:"1,keyasint"`
	Cores           uint32            `cbor:"2,keyasint,omitempty"`
	Memory          uint64            `cbor:"3,keyasint,omitempty"`
	Labels          map[string]string `cbor:"4,keyasint,omitempty"`
	Priority        int32             `cbor:"5,keyasint,omitempty"`
	Retries         uint32            `cbor:"6,keyasint,omitempty"`
	CrashLimit      uint32            `cbor:"7,keyasint,omitempty"`
	AtMostOnce      bool              `cbor:"8,keyasint,omitempty"`
	CheckpointEvery int64             `cbor:"9,keyasint,omitempty"`
	Timeout         int64             `cbor:"10,keyasint,omitempty"`
	Traits          []string          `cbor:"11,keyasint,omitempty"`
	Stay            bool              `cbor:"12,keyasint,omitempty"`
	Resources       map[string]uint32 `cbor:"20,keyasint,omitempty"`
	// Node is the only SeD that may run it, or empty.
	Node string `cbor:"14,keyasint,omitempty"`
	// Data has the ids of the data that decides where it runs. Replicate leaves its output on the grid.
	Data      []string `cbor:"15,keyasint,omitempty"`
	Replicate bool     `cbor:"16,keyasint,omitempty"`
}

// Value is an input or a result. A small one is here, and any other's stream is in the store.
type Value struct {
	Inline []byte `cbor:"1,keyasint,omitempty"`
	// Blob is the store's folder, and Bulk a coppicepb.Bulk in wire form. An empty stream needs no blob.
	Blob string `cbor:"2,keyasint,omitempty"`
	Bulk []byte `cbor:"3,keyasint,omitempty"`
	// Length is that of the stream.
	Length int64 `cbor:"4,keyasint,omitempty"`
}

// Sent is where an attempt went, and what the job had used up by then.
type Sent struct {
	Attempt     uint64   `cbor:"1,keyasint"`
	Node        string   `cbor:"2,keyasint"`
	Address     string   `cbor:"3,keyasint"`
	Incarnation uint64   `cbor:"4,keyasint"`
	Memory      uint64   `cbor:"5,keyasint"`
	Losses      int      `cbor:"6,keyasint,omitempty"`
	Crashes     []string `cbor:"7,keyasint,omitempty"`
}

// Attempt is one run, for people to read about.
type Attempt struct {
	Number  uint64 `cbor:"1,keyasint"`
	Node    string `cbor:"2,keyasint"`
	Started int64  `cbor:"3,keyasint"`
	// Ended and Outcome are zero while it runs.
	Ended   int64  `cbor:"4,keyasint,omitempty"`
	Outcome string `cbor:"5,keyasint,omitempty"`
	Resumed bool   `cbor:"6,keyasint,omitempty"`
	// Sequence is that of its last checkpoint.
	Sequence uint64 `cbor:"7,keyasint,omitempty"`
	// Marks are some of its checkpoints, oldest first, and always the last that was heard of.
	Marks []Milestone `cbor:"8,keyasint,omitempty"`
	// Used is the sequence of its checkpoint from which a later attempt last resumed.
	Used  uint64 `cbor:"9,keyasint,omitempty"`
	Usage Usage  `cbor:"10,keyasint,omitzero"`
}

// End is how a job ended.
type End struct {
	At     int64  `cbor:"1,keyasint"`
	State  string `cbor:"2,keyasint"`
	Output Value  `cbor:"3,keyasint"`
	// Kind and Message are those of its error.
	Kind    string `cbor:"4,keyasint,omitempty"`
	Message string `cbor:"5,keyasint,omitempty"`
	// ExitCode is set if a command gave one.
	ExitCode *int32 `cbor:"6,keyasint,omitempty"`
	// Interval and Warning are the last that the leader heard.
	Interval string `cbor:"7,keyasint,omitempty"`
	Warning  string `cbor:"8,keyasint,omitempty"`
	// Parts is the output of a workflow's task that succeeded, as in its receipt. Output then only holds its log.
	Parts []byte `cbor:"9,keyasint,omitempty"`
	// Reused is the earlier workflow in which that task ran, if it did not in this one.
	Reused uint64 `cbor:"10,keyasint,omitempty"`
}

// Size returns the bytes that v takes in the records.
func (v Value) Size() int { return len(v.Inline) + len(v.Blob) + len(v.Bulk) }

// Size returns the bytes of the parts that have no fixed size.
func (e *End) Size() int {
	return e.Output.Size() + len(e.Parts) + len(e.Message) + len(e.Interval) + len(e.Warning)
}

// The states of a job. The last three, Lost and Moved are also the outcomes of attempts.
const (
	Queued    = "queued"
	Running   = "running"
	Succeeded = "succeeded"
	Failed    = "failed"
	Cancelled = "cancelled"
	Lost      = "lost"
	Moved     = "moved"
)

// State returns where the job stands.
func (j *Job) State() string {
	switch {
	case j.End != nil:
		return j.End.State
	case j.Array != nil && j.Array.Running > 0, len(j.Attempts) > 0 && j.Attempts[len(j.Attempts)-1].Outcome == "":
		return Running
	}
	return Queued
}

// Blobs returns the folders in the store that the job needs, and maybe empty names.
func (j *Job) Blobs() (blobs []string) {
	if j.Order != nil {
		blobs = append(blobs, j.Order.Input.Blob)
	}
	if j.End != nil {
		blobs = append(blobs, j.End.Output.Blob)
	}
	if a := j.Array; a != nil {
		if blobs = append(blobs, a.Blobs...); a.Rerun != nil {
			blobs = append(blobs, a.Rerun.Input.Blob)
		}
	}
	return blobs
}

// Input returns the one that the job still holds, to run or to run again.
func (j *Job) Input() Value {
	switch {
	case j.Order != nil:
		return j.Order.Input
	case j.Array != nil && j.Array.Rerun != nil:
		return j.Array.Rerun.Input
	}
	return Value{}
}

// ResultLength returns what the job's results take in the store.
func (j *Job) ResultLength() (length int64) {
	if j.Array != nil {
		length = j.Array.BlobLength
	}
	if j.End != nil {
		length += j.End.Output.Length
	}
	return length
}

// copy returns a version of the job that may be changed.
func (j *Job) copy() *Job {
	job := *j
	job.Attempts = slices.Clone(job.Attempts)
	if j.Array != nil {
		array := *j.Array
		job.Array = &array
	}
	return &job
}

// heft returns how many further jobs an ended array counts as in the history: one for each 4 KiB
// of its tasks, which is what one job may take.
func (j *Job) heft() int {
	const taskBytes, jobBytes = 128, 4 << 10
	if j.Array == nil {
		return 0
	}
	size := len(j.Array.Ended)*taskBytes + j.Array.Bytes + j.Array.Marks*markBytes
	if j.IsWorkflow() {
		size += j.Array.Flow.Bytes
	}
	return size / jobBytes
}
