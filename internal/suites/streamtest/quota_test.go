//go:build unix

package streamtest

import (
	"testing"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/client/flow"
	"github.com/coppice-grid/coppice/internal/testgrid"
)

func TestItemsWaitForRoomOnASeD(t *testing.T) {
	g := start(t, testgrid.Options{Tree: "m1(s1 s2)", Env: []string{"COPPICE_DATA_QUOTA=4MB"}}, mesh(2))
	// The steps are on two SeDs. A window of their items takes several times the quota on each.
	f := &flow.Flow{Tasks: []flow.Task{task(brief{Name: "grow", Sizes: map[string]int{"sum": 700_000}}, 600, "sum"), task(brief{Name: "sum"}, 600)}}
	f.Tasks[1].Stateful = true
	const count = 9
	items := func(yield func(load) bool) {
		for l := range loads(count, 400_000) {
			if l.Item == count-1 {
				l.Bytes = zeros
			}
			if !yield(l) {
				return
			}
		}
	}
	r := run(t, g.Client(), f, items)
	if <-r.done; len(r.results) != count {
		t.Fatalf("got %v", r.errs)
	}
	wantError(t, r.errs[count-1], client.ErrTooLarge, "data-quota")
	r.results = r.results[:count-1]
	r.check("sum")
}
