package records

import (
	"cmp"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/coppice-grid/coppice/internal/ledger"
)

func (r *Records) view(read func(*Records)) { read(r) }

// plainFind is Query.Find with no index.
func plainFind(r *Records, q Query) (found []*Job) {
	for _, id := range slices.Backward(slices.Sorted(maps.Keys(r.Jobs.ByID))) {
		job := r.Jobs.ByID[id]
		fields := []string{fmt.Sprint(id), job.Title, job.Service, job.User}
		for _, a := range job.Attempts {
			fields = append(fields, a.Node)
		}
		lacks := func(word string) bool {
			return !slices.ContainsFunc(fields, func(field string) bool { return strings.Contains(strings.ToUpper(field), strings.ToUpper(word)) })
		}
		if !job.IsTask() && (q.User == Everyone || q.User == job.User) && (q.State == "" || q.State == job.State()) &&
			(q.Before == 0 || id < q.Before) && !slices.ContainsFunc(strings.Fields(q.Search), lacks) && len(found) < q.Limit {
			found = append(found, job)
		}
	}
	return found
}

// plainSpans is Spans with no index and no limit. Those that ended at one time are in no particular order.
func plainSpans(r *Records, user string, since int64) (spans []Span) {
	for _, job := range plainFind(r, Query{User: user, Limit: len(r.Jobs.ByID)}) {
		for place := -1; place < 0 || job.Array != nil && place < job.Array.Tasks.Len(); place++ {
			record := job
			if place >= 0 {
				record = r.Jobs.Task(job, place)
			}
			for _, a := range record.Attempts {
				if a.Outcome == "" || a.Ended >= since {
					spans = append(spans, Span{job, place, &a})
				}
			}
		}
	}
	slices.SortStableFunc(spans, func(a, b Span) int {
		return cmp.Compare(cmp.Or(b.Attempt.Ended, 1<<62), cmp.Or(a.Attempt.Ended, 1<<62))
	})
	return spans
}

var (
	someUsers = []string{"ann", "bob"}
	someEnds  = []string{Succeeded, Failed, Cancelled}
)

// stir makes any change. The leaders' clocks disagree, so the time also steps back.
func stir(t *rapid.T, r *Records, clock int64) {
	at := clock + rapid.Int64Range(0, 6).Draw(t, "skew")
	live := slices.DeleteFunc(slices.Sorted(maps.Keys(r.Jobs.ByID)), func(id uint64) bool { return r.Jobs.ByID[id].End != nil })
	switch kind := rapid.IntRange(0, 29).Draw(t, "change"); {
	case len(live) == 0 || kind == 10 || kind == 11 || kind == 12:
		c := submission(fmt.Sprint(clock), r.Jobs.Last)
		if rapid.Bool().Draw(t, "array") {
			c.Submit.Array = arrayOf("", "1-4").Submit.Array
		}
		c.Submit.User = rapid.SampledFrom(someUsers).Draw(t, "user")
		c.Submit.Title = rapid.SampledFrom([]string{"", "Train Model", "ΟΔΟΣ 2"}).Draw(t, "title")
		changeJobs(r, c, JobChange{ID: r.Jobs.Last + 1, Open: 3})
	case kind == 20:
		changeJobs(r, pruning(0, rapid.IntRange(0, 5).Draw(t, "keep")))
	case kind == 21 && len(r.Jobs.Ended) > 0:
		changeJobs(r, JobChange{ID: rapid.SampledFrom(r.Jobs.Ended).Draw(t, "forgotten"), Forget: true})
	case kind == 22:
		r.Leap(time.Unix(1, 0))
	default:
		job := r.Jobs.ByID[rapid.SampledFrom(live).Draw(t, "id")]
		c := JobChange{ID: job.ID, At: at, Attempt: cmp.Or(job.Sent, &Sent{}).Attempt}
		switch {
		case job.Array != nil && kind != 23:
			c.Open = 4
		case kind%4 == 3:
			c.End = &End{At: at, State: rapid.SampledFrom(someEnds).Draw(t, "end")}
		case kind%4 == 2:
			c.News = rapid.SampledFrom([]News{NewsLost, NewsAdopted, NewsReturned, NewsMoved}).Draw(t, "news")
		default:
			c.Send = &Sent{Attempt: c.Attempt + 1, Node: rapid.SampledFrom([]string{"north", "south"}).Draw(t, "node")}
		}
		changeJobs(r, c)
	}
}

func checkFind(t *rapid.T, r *Records, user string) {
	q := Query{
		User: user, State: rapid.SampledFrom(append([]string{"", "", Queued, Running}, someEnds...)).Draw(t, "state"),
		Search: rapid.SampledFrom([]string{"", " ", "model TRAIN", "οδος", "NORTH", "th bob", "2", "f ann", "modelf", "nowhere"}).Draw(t, "search"),
		Before: rapid.SampledFrom([]uint64{0, 2, r.Jobs.Last, ledger.TaskCall(1, 1)}).Draw(t, "before"), Limit: rapid.IntRange(1, 9).Draw(t, "limit"),
	}
	if got, want := q.Find(r.view), plainFind(r, q); !slices.Equal(got, want) {
		t.Fatalf("%+v finds %v, want %v", q, got, want)
	}
}

func checkSpans(t *rapid.T, r *Records, user string, since int64) {
	got, want := Spans(r.view, user, since, 1000), plainSpans(r, user, since)
	inOrder := slices.EqualFunc(got, want, func(a, b Span) bool {
		return a.Attempt.Ended == b.Attempt.Ended && (a.Attempt.Ended != 0 || reflect.DeepEqual(a, b))
	})
	if !inOrder || slices.ContainsFunc(want, func(a Span) bool {
		return !slices.ContainsFunc(got, func(b Span) bool { return reflect.DeepEqual(a, b) })
	}) {
		t.Fatalf("the spans of %q since %d are %v, want %v", user, since, got, want)
	}
	n := rapid.IntRange(1, 8).Draw(t, "spans")
	if page := Spans(r.view, user, since, n); !reflect.DeepEqual(page, got[:min(n, len(got))]) {
		t.Fatalf("the first %d of %v are %v", n, got, page)
	}
}

func TestTheListingAgreesWithAPlainSearch(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r := New()
		for clock := range int64(80) {
			stir(t, r, clock+1)
			user := rapid.SampledFrom(append([]string{Everyone}, someUsers...)).Draw(t, "asker")
			checkFind(t, r, user)
			checkSpans(t, r, user, rapid.Int64Range(0, clock).Draw(t, "since"))
		}
		if rebuilt := reloaded(t, r); !reflect.DeepEqual(rebuilt.Jobs.listing, r.Jobs.listing) {
			t.Fatalf("the listing is %v, and %v after a snapshot", r.Jobs.listing, rebuilt.Jobs.listing)
		}
	})
}

// history has n jobs of ann's that succeeded, after one of bob's that failed.
func history(n int) *Records {
	r := New()
	for i := range n + 1 {
		c, state := submission(fmt.Sprint(i), r.Jobs.Last), Succeeded
		if c.Submit.Title = fmt.Sprintf("python3 train.py --seed %d --epochs 20", i); i == 0 {
			c.Submit.User, state = "bob", Failed
		}
		id := r.Jobs.Last + 1
		changeJobs(r, c, JobChange{ID: id, At: 1, Send: &Sent{Attempt: 1, Node: fmt.Sprint("node", i%100)}}, ending(id, int64(i+2), state))
		if i == n/2 {
			r.Leap(time.Unix(2e9, 0))
		}
	}
	return r
}

func TestASearchLetsChangesIn(t *testing.T) {
	r, looks := history(3*searchStep), 0
	found := Query{Search: "--SEED node7", Limit: 1000}.Find(func(read func(*Records)) {
		// The oldest jobs go while the search is on its way to them.
		if looks++; looks == 2 {
			changeJobs(r, pruning(0, 2*searchStep))
		}
		read(r)
	})
	if want := plainFind(r, Query{Search: "node7", Limit: 1000}); looks < 2 || len(want) == 0 || !slices.Equal(found, want) {
		t.Errorf("%d looks found %d jobs, want %d", looks, len(found), len(want))
	}
}

// BenchmarkListing gives the cost of a request with 100,000 jobs, or tasks of an array, against that with 1,000.
func BenchmarkListing(b *testing.B) {
	jobs, arrays := [2]*Records{history(1000), history(100_000)}, [2]*Records{}
	for i, tasks := range []string{"1-1000", "1-100000"} {
		arrays[i] = runArray(changeJobs(New(), arrayOf("a", tasks)), 1)
	}
	find := func(q Query) func(View) { q.Limit = 51; return func(v View) { q.Find(v) } }
	spans := func(v View) { Spans(v, Everyone, 0, 501) }
	for _, c := range []struct {
		name    string
		records [2]*Records
		ask     func(View)
	}{
		{"page", jobs, find(Query{User: "ann"})},
		{"deep page", jobs, find(Query{Before: 400})},
		{"rare state", jobs, find(Query{State: Failed})},
		{"rare user", jobs, find(Query{User: "bob"})},
		{"search", jobs, find(Query{Search: "train node7"})},
		{"vain search", jobs, find(Query{Search: "nowhere"})},
		{"vain search in common pairs", jobs, find(Query{Search: "trainode"})},
		{"spans of jobs", jobs, spans},
		{"spans of tasks", arrays, spans},
	} {
		b.Run(c.name, func(b *testing.B) {
			var took [2]time.Duration
			var held time.Duration
			looks := 0
			for b.Loop() {
				for i, r := range c.records {
					began := time.Now()
					c.ask(func(read func(*Records)) {
						locked := time.Now()
						if read(r); i == 1 {
							held, looks = held+time.Since(locked), looks+1
						}
					})
					took[i] += time.Since(began)
				}
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(took[1])/float64(took[0]), "ratio")
			b.ReportMetric(took[1].Seconds()*1e6/float64(b.N), "µs/request")
			b.ReportMetric(held.Seconds()*1e6/float64(looks), "µs/lock")
		})
	}
}
