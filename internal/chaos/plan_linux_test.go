package chaos

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/coppice-grid/coppice/client"
)

const (
	// spare is more retries and crashes than any schedule can use up, so no error of theirs is excused.
	spare = 1_000_000
	// submitPatience is how long a submitter waits before it starts again.
	submitPatience  = 10 * time.Second
	checkpointEvery = 400 * time.Millisecond
	// loggedSize is about that of the largest input which goes into the masters' log.
	loggedSize = 60 << 10
)

// task is a job, a call or a stream, and how its user behaves.
type task struct {
	key  string
	work Work
	// items is the length of a stream.
	items int
	// cancelAfter is zero for a task that is left to end.
	cancelAfter time.Duration
	// hurry is how soon the first submission is given up, so that some are cut off in flight.
	hurry time.Duration
	// twice has a second client submit it at the same time, and browse asks for its outcome over HTTP too.
	twice, browse bool
}

// formsOf returns what starts with the nth job. Every hundred bring each form.
func formsOf(n int) []Form {
	forms := []Form{Service}
	switch {
	case n%25 == 5:
		forms[0] = Command
	case n%100 == 10:
		forms[0] = Array
	case n%50 == 15:
		forms[0] = Kernels
	case n%50 == 20:
		forms[0] = Workflow
	case n%200 == 25:
		forms = append(forms, Item)
	}
	if n%4 == 3 {
		forms = append(forms, Call)
	}
	return forms
}

// plan returns the work of a round. All rounds of a seed have the same sizes and lengths, so that what
// they leave behind can be compared.
func plan(seed uint64, round, jobs int) (tasks []task) {
	random := rand.New(rand.NewPCG(seed, 1))
	for n := range jobs {
		for _, form := range formsOf(n) {
			t := draw(random, form)
			t.key, t.work.Seed = fmt.Sprint("r", round, "k", len(tasks)), t.work.Seed+uint64(round)<<48
			tasks = append(tasks, t)
		}
	}
	return tasks
}

func draw(random *rand.Rand, form Form) task {
	chance := func(percent int) bool { return random.IntN(100) < percent }
	plain := form == Service || form == Call
	size := func() int {
		switch {
		case !plain && chance(50):
			return random.IntN(20 << 10)
		case !plain || !chance(2):
			return random.IntN(100)
		case chance(5):
			return 4<<20 + random.IntN(1<<20)
		}
		return 65<<10 + random.IntN(200<<10)
	}
	t := task{hurry: submitPatience, twice: chance(5), browse: chance(5) || !plain}
	t.work = Work{Form: form, Seed: random.Uint64(), Steps: 1, In: size(), Out: size(), AtMostOnce: (plain || form == Command) && chance(10)}
	if form == Service && chance(10) {
		t.work.In = max(t.work.In, random.IntN(loggedSize))
	}
	if chance(8) || !plain && chance(60) {
		t.work.Steps = 50 + random.IntN(200)
	}
	length := time.Duration(t.work.Steps) * stepTime
	switch form {
	case Array:
		t.work.Width = 2 + random.IntN(5)
	case Kernels:
		t.work.Width, t.work.Steps = 8+random.IntN(9), 1+t.work.Steps/8
	case Workflow:
		t.work.Steps = 1 + t.work.Steps/3
	case Item:
		t.items, t.work.Steps = 10+random.IntN(20), 1+t.work.Steps/3
		length = time.Duration(t.items) * itemGap
	default:
	}
	if chance(3) || t.work.Steps > 1 && chance(10) {
		t.cancelAfter = 1 + time.Duration(random.Int64N(int64(2*length)))
	}
	if chance(5) {
		t.hurry = time.Duration(random.Int64N(int64(5 * time.Millisecond)))
	}
	return t
}

// filling returns jobs that each take much of the masters' log.
func filling(round, jobs int) (tasks []task) {
	for n := range jobs {
		work := Work{Form: Service, Seed: uint64(n), Steps: 2, In: loggedSize}
		tasks = append(tasks, task{key: fmt.Sprint("r", round, "k", n), work: work, hurry: submitPatience})
	}
	return tasks
}

func (t task) input() input { return input{t.key, t.work, Cargo(t.work.Seed, t.work.In)} }

func (t task) options() []client.CallOption {
	options := []client.CallOption{client.Retries(spare), client.CrashLimit(spare), client.CheckpointEvery(checkpointEvery)}
	if t.work.AtMostOnce {
		options = append(options, client.AtMostOnce())
	}
	if t.work.Form.IsJob() {
		options = append(options, client.Key(t.key))
	}
	return options
}
