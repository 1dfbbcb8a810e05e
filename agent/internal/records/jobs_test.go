package records

import (
	"maps"
	"reflect"
	"slices"
	"strconv"
	"testing"
	"time"
)

func changeJobs(r *Records, changes ...JobChange) *Records {
	r.Apply(&Command{Jobs: changes})
	return r
}

func submission(key string, after uint64) JobChange {
	return JobChange{Submit: &Job{User: "ann", Key: key, Service: "f", Order: &Order{}}, After: after}
}

func sending(attempt uint64) JobChange {
	return JobChange{ID: 1, At: int64(attempt), Send: &Sent{Attempt: attempt, Node: "s", Crashes: []string{"t"}}}
}

func newsOf(attempt uint64, news News) JobChange {
	return JobChange{ID: 1, At: 10 + int64(news), Attempt: attempt, News: news, Sequence: 2}
}

func ending(id uint64, at int64, state string) JobChange {
	return JobChange{ID: id, Attempt: 1, End: &End{At: at, State: state}}
}

func pruning(before int64, keep int) JobChange { return JobChange{Prune: &Prune{before, keep}} }

func runningJob() *Records { return changeJobs(New(), submission("a", 0), sending(1)) }

// sameJobs takes an empty list of attempts for none, as the stored form does.
func sameJobs(a, b *Records) bool {
	x, y := &a.Jobs, &b.Jobs
	return x.Last == y.Last && x.Forgotten == y.Forgotten && slices.Equal(x.Ended, y.Ended) &&
		maps.EqualFunc(x.ByID, y.ByID, func(p, q *Job) bool {
			j, k := *p, *q
			j.Attempts, k.Attempts = nil, nil
			return slices.EqualFunc(p.Attempts, q.Attempts, func(a, b Attempt) bool { return reflect.DeepEqual(a, b) }) && reflect.DeepEqual(j, k)
		})
}

func TestAnEntryOfJobChangesMayBeAppliedTwice(t *testing.T) {
	// A leader hears only of the attempt that it sent last, and hears nothing of one that was returned.
	var extend func(entry []JobChange, attempt uint64, returned bool)
	extend = func(entry []JobChange, attempt uint64, returned bool) {
		once, twice := changeJobs(runningJob(), entry...), changeJobs(changeJobs(runningJob(), entry...), entry...)
		if !sameJobs(once, twice) {
			t.Fatalf("%+v gives %+v, and then %+v", entry, once.Jobs.ByID[1], twice.Jobs.ByID[1])
		}
		if len(entry) >= 4 {
			return
		}
		extend(append(entry, sending(attempt+1)), attempt+1, false)
		for news := NewsLost; news <= NewsMoved && !returned; news++ {
			extend(append(entry, newsOf(attempt, news)), attempt, news == NewsReturned)
		}
		extend(append(entry, submission("b", 0)), attempt, returned)
		extend(append(entry, ending(1, 20, Succeeded)), attempt, returned)
		extend(append(entry, ending(1, 21, Cancelled), pruning(0, 0)), attempt, returned)
	}
	extend(nil, 1, false)
}

func TestAJobsAttemptsFollowTheNews(t *testing.T) {
	for name, c := range map[string]struct {
		changes  []JobChange
		state    string
		outcomes []string
	}{
		"sent":               {nil, Running, []string{""}},
		"lost":               {[]JobChange{newsOf(1, NewsLost)}, Queued, []string{Lost}},
		"adopted":            {[]JobChange{newsOf(1, NewsLost), newsOf(1, NewsAdopted)}, Running, []string{""}},
		"moved":              {[]JobChange{newsOf(1, NewsMoved), newsOf(1, NewsLost)}, Queued, []string{Moved}},
		"moved on":           {[]JobChange{newsOf(1, NewsMoved), sending(2)}, Running, []string{Moved, ""}},
		"replaced":           {[]JobChange{sending(2), sending(1)}, Running, []string{Lost, ""}},
		"adopted too late":   {[]JobChange{sending(2), newsOf(2, NewsReturned), newsOf(1, NewsAdopted)}, Queued, []string{Lost}},
		"returned":           {[]JobChange{newsOf(1, NewsReturned)}, Queued, nil},
		"returned after run": {[]JobChange{newsOf(1, NewsCheckpoint), newsOf(1, NewsReturned)}, Queued, []string{Lost}},
		"lost but succeeded": {[]JobChange{newsOf(1, NewsLost), ending(1, 20, Succeeded)}, Succeeded, []string{Succeeded}},
		"ended for good":     {[]JobChange{ending(1, 20, Cancelled), sending(2), ending(1, 21, Succeeded)}, Cancelled, []string{Cancelled}},
	} {
		job := changeJobs(runningJob(), c.changes...).Jobs.ByID[1]
		var outcomes []string
		for _, a := range job.Attempts {
			outcomes = append(outcomes, a.Outcome)
		}
		if job.State() != c.state || !slices.Equal(outcomes, c.outcomes) {
			t.Errorf("%s: the job is %s with attempts %q, want %s with %q", name, job.State(), outcomes, c.state, c.outcomes)
		}
	}
}

func TestACheckpointClearsAJobsCrashes(t *testing.T) {
	job := changeJobs(runningJob(), newsOf(1, NewsCheckpoint)).Jobs.ByID[1]
	if job.Checkpoints != 2 || len(job.Sent.Crashes) != 0 {
		t.Fatalf("the job has %d checkpoints and the crashes %v", job.Checkpoints, job.Sent.Crashes)
	}
}

func TestOnlyAJobsNewestAttemptsAreKept(t *testing.T) {
	r := runningJob()
	for attempt := range uint64(3 * maxAttempts) {
		changeJobs(r, sending(attempt+1))
	}
	if kept := r.Jobs.ByID[1].Attempts; len(kept) != maxAttempts || kept[0].Number != 2*maxAttempts+1 {
		t.Fatalf("%d attempts are kept, from number %d", len(kept), kept[0].Number)
	}
}

func TestAKeyNamesOneJobOfOneUser(t *testing.T) {
	bobs := submission("a", 0)
	bobs.Submit.User = "bob"
	jobs := &changeJobs(runningJob(), submission("a", 1), bobs).Jobs
	if len(jobs.ByID) != 2 || jobs.ByKey("ann", "a").ID != 1 || jobs.ByKey("bob", "a").ID != 2 || jobs.ByKey("ann", "b") != nil {
		t.Fatalf("the jobs are %v", jobs.byKey)
	}
}

func TestJobsArePrunedByAgeAndCount(t *testing.T) {
	for _, c := range []struct {
		prune     JobChange
		left      []uint64
		forgotten uint64
	}{
		{pruning(10, 3), []uint64{1, 2, 3, 4}, 0},
		{pruning(11, 3), []uint64{1, 2, 4}, 3},
		{pruning(0, 1), []uint64{1, 4}, 3},
		{pruning(21, 2), []uint64{1, 4}, 3},
		{pruning(99, 3), []uint64{1}, 4},
		{pruning(0, -1), []uint64{1}, 4},
	} {
		r := changeJobs(runningJob(), submission("b", 0), submission("c", 0), submission("d", 0),
			ending(3, 10, Failed), ending(2, 20, Succeeded), ending(4, 30, Cancelled))
		due := r.Jobs.Due(c.prune.Prune)
		left := slices.Sorted(maps.Keys(changeJobs(r, c.prune).Jobs.ByID))
		if !slices.Equal(left, c.left) || r.Jobs.Forgotten != c.forgotten || due != (len(left) < 4) || r.Jobs.Due(c.prune.Prune) {
			t.Errorf("%+v (due: %v) leaves %v, and %d forgotten", *c.prune.Prune, due, left, r.Jobs.Forgotten)
		}
	}
}

func TestAPrunedJobsKeyServesOnlyALaterSubmission(t *testing.T) {
	r := changeJobs(runningJob(), ending(1, 20, Succeeded), pruning(0, 0), submission("a", 0), sending(2))
	if len(r.Jobs.ByID) != 0 {
		t.Fatal("a repeat brought the job back")
	}
	if job := changeJobs(r, submission("a", 1)).Jobs.ByKey("ann", "a"); job == nil || job.ID != 2 {
		t.Fatalf("a new submission gave %+v", job)
	}
}

func TestLeapPassesEveryNumberThatABackupMayLack(t *testing.T) {
	for _, now := range []time.Time{time.Unix(0, 0), time.Unix(2e9, 0)} {
		r, least := runningJob(), uint64(max(now.UnixMilli(), 1_000_000))
		r.Leap(now)
		if job := r.Jobs.ByKey("ann", "a"); r.Epoch < least || job.AttemptFloor < least || job.Sent.Attempt != 1 {
			t.Errorf("the epoch is %d, and the job %+v", r.Epoch, job)
		}
		if changeJobs(r, submission("b", 5)).Jobs.ByKey("ann", "b") != nil {
			t.Error("a submission that the lost records may have had was taken")
		}
		if job := changeJobs(r, submission("b", r.Jobs.Last)).Jobs.ByKey("ann", "b"); job == nil || job.ID <= least {
			t.Errorf("a new submission gave %+v", job)
		}
	}
}

func TestACloneKeepsItsJobs(t *testing.T) {
	build := func() *Records { return changeJobs(runningJob(), submission("b", 0), ending(2, 5, Failed)) }
	changes := []JobChange{sending(2), submission("c", 0), ending(1, 20, Succeeded), pruning(0, 0)}
	for news := NewsLost; news <= NewsMoved; news++ {
		changes = append(changes, newsOf(1, news))
	}
	for _, change := range changes {
		r := build()
		clone := r.Clone()
		if changeJobs(r, change).Leap(time.Unix(1, 0)); !sameJobs(clone, build()) {
			t.Errorf("%+v, or a leap, changed the clone", change)
		}
	}
}

func TestAMillionJobsLeaveTheRecordsLevel(t *testing.T) {
	const batch, keep = 1000, 500
	total := 1_000_000
	if testing.Short() {
		total /= 10
	}
	r, early := New(), 0
	for n := 1; n <= total; n++ {
		changeJobs(r, submission(strconv.Itoa(n), r.Jobs.Last), ending(uint64(n), 1, Succeeded))
		if n%batch == 0 {
			changeJobs(r, pruning(0, keep))
		}
		if n == total/10 {
			early = len(storedForm(t, r))
		}
	}
	// The ids and the keys gain digits.
	if size := len(storedForm(t, r)); size > early*5/4 || r.Jobs.Last != uint64(total) {
		t.Errorf("%d jobs took the records from %d to %d bytes", r.Jobs.Last, early, size)
	}
	if jobs := &r.Jobs; len(jobs.ByID) != keep || len(jobs.byKey) != keep || cap(jobs.Ended) > 4*batch {
		t.Errorf("there are %d jobs, %d keys and room for %d ends", len(jobs.ByID), len(jobs.byKey), cap(jobs.Ended))
	}
}
