// Package view holds what users see of a grid as JSON. The command line and the HTTP API share it.
// Programs read these fields, so none is ever renamed or removed.
package view

import (
	"cmp"
	"fmt"
	"strconv"
	"time"

	"github.com/coppice-grid/coppice/internal/units"
	pb "github.com/coppice-grid/coppice/proto"
)

// Job is a job, or one of its tasks.
type Job struct {
	ID      string `json:"id"`
	User    string `json:"user"`
	Service string `json:"service"`
	Title   string `json:"title,omitempty"`
	// Task is the index of one task of an array, and Tasks is set for the array itself.
	Task  *uint32     `json:"task,omitempty"`
	Tasks *TaskCounts `json:"tasks,omitempty"`
	// A workflow is an array whose tasks have names. ReusedFrom is the earlier job in which one ran.
	Workflow   bool   `json:"workflow,omitempty"`
	TaskName   string `json:"task_name,omitempty"`
	ReusedFrom string `json:"reused_from,omitempty"`
	State      string `json:"state"`
	Reason     string `json:"reason"`
	// ExitCode is null for a call of a service, which has none.
	ExitCode      *int32     `json:"exit_code"`
	Submitted     *time.Time `json:"submitted"`
	Ended         *time.Time `json:"ended"`
	Checkpoints   uint64     `json:"checkpoints"`
	Interval      string     `json:"interval,omitempty"`
	Progress      string     `json:"progress,omitempty"`
	ProgressShare *float64   `json:"progress_share,omitempty"`
	Warning       string     `json:"warning,omitempty"`
	Attempts      []Attempt  `json:"attempts"`
	Statistics    Statistics `json:"statistics"`
}

// TaskCounts is how many of an array's tasks are in each state.
type TaskCounts struct {
	Total     uint32 `json:"total"`
	Queued    uint32 `json:"queued"`
	Running   uint32 `json:"running"`
	Succeeded uint32 `json:"succeeded"`
	Failed    uint32 `json:"failed"`
	Cancelled uint32 `json:"cancelled"`
	// Only job show names the failed tasks: an array's as --array takes them, a workflow's in a list,
	// and either in brief.
	FailedIndexes string   `json:"failed_indexes,omitempty"`
	FailedNames   []string `json:"failed_names,omitempty"`
	FailedBrief   string   `json:"-"`
}

// CountsOf returns nil for a job that is no array.
func CountsOf(t *pb.TaskCounts) *TaskCounts {
	if t == nil {
		return nil
	}
	return &TaskCounts{
		Total:  t.GetQueued() + t.GetRunning() + t.GetSucceeded() + t.GetFailed() + t.GetCancelled(),
		Queued: t.GetQueued(), Running: t.GetRunning(), Succeeded: t.GetSucceeded(), Failed: t.GetFailed(), Cancelled: t.GetCancelled(),
	}
}

func (t *TaskCounts) String() string {
	if t == nil {
		return ""
	}
	text := fmt.Sprintf("%d of %d succeeded", t.Succeeded, t.Total)
	states := []string{"failed", "cancelled", "running", "queued"}
	for i, count := range []uint32{t.Failed, t.Cancelled, t.Running, t.Queued} {
		if count > 0 {
			text += fmt.Sprintf(", %d %s", count, states[i])
		}
	}
	return text
}

// Attempt is one run of a job.
type Attempt struct {
	Node        string       `json:"node"`
	Started     *time.Time   `json:"started"`
	Ended       *time.Time   `json:"ended"`
	Outcome     string       `json:"outcome"`
	Resumed     bool         `json:"resumed"`
	Checkpoints uint64       `json:"checkpoints"`
	Saved       []checkpoint `json:"saved,omitempty"`
}

type checkpoint struct {
	Time time.Time `json:"time"`
	Size int64     `json:"size"`
}

func attemptOf(a *pb.JobAttempt) Attempt {
	shown := Attempt{a.GetNode(), moment(a.GetStarted()), moment(a.GetEnded()), cmp.Or(a.GetOutcome(), "running"), a.GetResumed(), a.GetCheckpoints(), nil}
	for _, mark := range a.GetMarks() {
		shown.Saved = append(shown.Saved, checkpoint{Time(mark.GetTime()), mark.GetSize()})
	}
	return shown
}

// Statistics has times in seconds. CPU and PeakMemory are zero if they were not measured.
type Statistics struct {
	Wait       float64 `json:"wait_seconds"`
	Run        float64 `json:"run_seconds"`
	CPU        float64 `json:"cpu_seconds,omitempty"`
	PeakMemory uint64  `json:"peak_memory,omitempty"`
	Paused     float64 `json:"checkpoint_seconds"`
	Saved      float64 `json:"saved_seconds"`
	Lost       float64 `json:"lost_seconds"`
}

// Time converts nanoseconds since 1970.
func Time(nanos int64) time.Time { return time.Unix(0, nanos).UTC() }

func moment(nanos int64) *time.Time {
	if nanos == 0 {
		return nil
	}
	return new(Time(nanos))
}

func seconds(nanos int64) float64 { return time.Duration(nanos).Seconds() }

// JobOf converts a job.
func JobOf(job *pb.Job) Job {
	stats := job.GetStatistics()
	s := Job{
		ID: strconv.FormatUint(job.GetId(), 10), User: job.GetUser(), Service: job.GetService(), State: job.GetState(), Reason: job.GetReason(),
		Submitted: moment(job.GetSubmitted()), Ended: moment(job.GetEnded()), Checkpoints: job.GetCheckpoints(), Warning: job.GetWarning(),
		Title: job.GetTitle(), Interval: job.GetInterval(), Tasks: CountsOf(job.GetTasks()), Attempts: All(job.GetAttempts(), attemptOf),
		Workflow: job.GetWorkflow(), TaskName: job.GetTaskName(),
		Statistics: Statistics{
			seconds(stats.GetWait()), seconds(stats.GetRun()), seconds(stats.GetCpu()), stats.GetPeakMemory(),
			seconds(stats.GetPaused()), seconds(stats.GetSaved()), seconds(stats.GetLost()),
		},
	}
	if job.GetReused() != 0 {
		s.ReusedFrom = strconv.FormatUint(job.GetReused(), 10)
	}
	if job != nil {
		s.Task, s.ExitCode = job.Task, job.ExitCode
	}
	if p := job.GetProgress(); p != nil {
		s.Progress = units.Progress(p.GetDone(), p.GetTotal())
		// A service may report anything, and JSON has no NaN.
		if share := p.GetDone() / p.GetTotal(); p.GetTotal() > 0 && share >= 0 {
			s.ProgressShare = new(min(share, 1))
		}
	}
	return s
}

// All converts a list. The result is never nil, so that it is a list in JSON too.
func All[From, To any](list []From, convert func(From) To) []To {
	all := make([]To, len(list))
	for i, item := range list {
		all[i] = convert(item)
	}
	return all
}

// Node returns that of the last attempt, if there is one.
func (s Job) Node() string {
	if len(s.Attempts) == 0 {
		return ""
	}
	return s.Attempts[len(s.Attempts)-1].Node
}

// Name starts a sentence.
func (s Job) Name() string {
	if s.Task != nil {
		return fmt.Sprintf("Task %s of job %s", cmp.Or(s.TaskName, fmt.Sprint(*s.Task)), s.ID)
	}
	return "Job " + s.ID
}

// Why says in a sentence why the job is in its state.
func (s Job) Why() string {
	where := ""
	if s.Node() != "" && s.Tasks == nil {
		where = " on " + s.Node()
	}
	if s.ReusedFrom != "" {
		where += ", in job " + s.ReusedFrom
	}
	text := s.Name() + " " + map[string]string{
		"queued": "is queued", "running": "runs" + where, "succeeded": "succeeded" + where, "failed": "failed", "cancelled": "has ended",
	}[s.State]
	if detail := cmp.Or(s.Reason, s.Warning, s.Tasks.String()); detail != "" {
		return text + ": " + detail
	}
	return text + "."
}

// Span is one attempt, and whose it is.
type Span struct {
	Job     string  `json:"job"`
	Task    string  `json:"task,omitempty"`
	User    string  `json:"user"`
	Service string  `json:"service"`
	Title   string  `json:"title,omitempty"`
	Attempt Attempt `json:"attempt"`
}

// SpanOf converts a span.
func SpanOf(s *pb.Span) Span {
	return Span{strconv.FormatUint(s.GetJob(), 10), s.GetTask(), s.GetUser(), s.GetService(), s.GetTitle(), attemptOf(s.GetAttempt())}
}
