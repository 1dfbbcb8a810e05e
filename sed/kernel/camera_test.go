package kernel

import (
	"context"
	"encoding/hex"
	"math/rand/v2"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/coppice-grid/coppice/internal/codec"
)

// wild grows a tree from its seed, with children in every queue, and in two rounds.
type wild struct {
	Seed        uint64
	Depth       int
	Sum, Rounds uint64
}

func (k *wild) spawn(ctx *Context) {
	random := rand.New(rand.NewPCG(k.Seed, k.Rounds))
	k.Rounds++
	for range random.IntN(4) * min(k.Depth, 1) {
		opts := [][]SendOption{nil, nil, {OnDisk()}, {After(time.Microsecond)}, {At("here")}}[random.IntN(5)]
		ctx.Send(&wild{Seed: random.Uint64(), Depth: k.Depth - 1}, opts...)
	}
}

func (k *wild) Act(ctx *Context) error {
	k.Sum += k.Seed
	runtime.Gosched()
	k.spawn(ctx)
	return nil
}

func (k *wild) React(ctx *Context, child *wild) error {
	k.Sum += 3 * child.Sum
	if runtime.Gosched(); ctx.Waiting() == 0 && k.Rounds < 2 {
		k.spawn(ctx)
	}
	return nil
}

var wilderness = New[*wild]("wild", Parent[*wild]("wild"))

// runUntilSnapshot runs a forest, and crashes once it has a snapshot that holds new work.
func runUntilSnapshot(t *testing.T, encoded []byte, random *rand.Rand) (next []byte, root *wild) {
	var f forest
	must(t, codec.Decode(codec.Value{Data: encoded}, &f))
	e := newEngine(wilderness.kinds, func(string) (string, error) { return ".", nil })
	_, err := e.plant(f)
	must(t, err)
	e.film = random.IntN(10)
	ctx, crash := context.WithCancel(t.Context())
	defer crash()
	e.start(ctx, 1+random.IntN(3))
	for over := false; !over; runtime.Gosched() {
		e.mu.Lock()
		if e.taken != nil {
			value, err := codec.Encode(e.taken.forest)
			must(t, err)
			next = value.Data
			crash()
		} else if e.changed && random.IntN(20) == 0 {
			e.wanted, e.paused = true, random.IntN(4) == 0
			e.shoot()
			e.rouse()
		}
		over = e.over || next != nil
		e.mu.Unlock()
	}
	if err := e.wait(ctx); next == nil {
		must(t, err)
		root = e.tops[0].kernel.(*wild)
	}
	return next, root
}

func TestResumingFromAnySnapshotGivesTheSameResult(t *testing.T) {
	crashes := 0
	for seed := range uint64(40) {
		want, err := wilderness.RunLocal(t.Context(), &wild{Seed: seed, Depth: 4}, Folder("here", "."))
		must(t, err)
		state, err := codec.Encode(&wild{Seed: seed, Depth: 4})
		must(t, err)
		first, err := codec.Encode(newForest(record{Kind: "wild", State: state.Data}))
		must(t, err)
		var got *wild
		for saved, random := first.Data, rand.New(rand.NewPCG(seed, 1)); got == nil; crashes++ {
			saved, got = runUntilSnapshot(t, saved, random)
		}
		if crashes--; *got != *want {
			t.Fatalf("seed %d: got %+v, want %+v", seed, got, want)
		}
	}
	if crashes == 0 {
		t.Fatal("no snapshot was taken")
	}
}

// The sample has a root that waits for a returned child, a delayed one, and two that run elsewhere.
func TestFormat1StillOpens(t *testing.T) {
	text, err := os.ReadFile("testdata/forest-1.hex")
	must(t, err)
	data, err := hex.DecodeString(strings.Join(strings.Fields(string(text)), ""))
	must(t, err)
	var f forest
	must(t, codec.DecodeStrict(codec.Value{Data: data}, &f))
	e := newEngine(wilderness.kinds, func(string) (string, error) { return "", nil })
	called, err := e.plant(f)
	must(t, err)
	defer e.fail(nil)
	if e.tops[0].children != 4 || len(e.returns) != 1 || len(called[0]) != 2 || called[0][0].kernel.(*wild).Seed != 5 ||
		called[0][0].terms() != (terms{disk: true, path: "data/f"}) || f.Calls[0].Node != "s2" || f.Generation != 2 || f.Kernels[2].Wait != time.Hour {
		t.Fatalf("got %+v", f)
	}
}
