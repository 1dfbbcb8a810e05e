package records

import (
	"fmt"
	"testing"
)

func TestPassesAreBoundedAndTheLongestLastingStay(t *testing.T) {
	r := New()
	add := func(now int64, pass Pass) {
		pass.Family = pass.Hash
		r.Apply(&Command{Passes: &PassChange{Now: now, Add: []Pass{pass}}})
	}
	add(0, Pass{Hash: "lasting", User: "ada", Kind: TokenPass, Expires: 1 << 40})
	add(0, Pass{Hash: "link", User: "ada", Kind: LinkPass, Expires: 5})
	add(0, Pass{Hash: "another's", User: "bob", Kind: TokenPass, Expires: 5})
	for i := range 2 * MaxPasses {
		add(1, Pass{Hash: fmt.Sprint(i), User: "ada", Kind: TokenPass, Expires: 10})
	}
	for _, hash := range []string{"lasting", "link", "another's", fmt.Sprint(2*MaxPasses - 1)} {
		if _, kept := r.Passes[hash]; !kept || len(r.Passes) != MaxPasses+2 {
			t.Errorf("of %d passes, %s is kept: %v", len(r.Passes), hash, kept)
		}
	}
	before := r.Clone()
	if add(11, Pass{Hash: "new", User: "bob", Kind: LinkPass, Expires: 20}); len(r.Passes) != 2 || len(before.Passes) != MaxPasses+2 {
		t.Errorf("%d passes outlast their time, and a snapshot has %d", len(r.Passes)-2, len(before.Passes))
	}
}
