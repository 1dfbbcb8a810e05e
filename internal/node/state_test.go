package node

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
)

func TestLookingAtADirectoryIsNoClaim(t *testing.T) {
	dir := t.TempDir()
	ctx, stop := context.WithCancel(t.Context())
	var onlooker sync.WaitGroup
	defer onlooker.Wait()
	defer stop()
	onlooker.Go(func() {
		for ctx.Err() == nil {
			Holder(dir)
		}
	})
	for range 200 {
		lock, err := Lock(dir)
		if err != nil {
			t.Fatal(err)
		}
		_ = lock.Close()
	}
}

func TestHolderIsOnlyALivingNode(t *testing.T) {
	dir := t.TempDir()
	n, err := Claim(identity.SeD, Options{Settings: map[string]string{"state-dir": dir}})
	if err != nil {
		t.Fatal(err)
	}
	if _, err := Lock(dir); !errors.Is(err, ErrInUse) || Holder(dir) != os.Getpid() {
		t.Errorf("while it is held, Lock gives %v and Holder %d", err, Holder(dir))
	}
	n.Close()
	holder := Holder(dir)
	if _, err := os.Stat(filepath.Join(dir, pidFile)); err == nil || holder != 0 {
		t.Errorf("the id is kept after the node has gone, and Holder gives %d", holder)
	}
}

func TestAStateDirectoryThatCannotBeWrittenSaysWhatToDo(t *testing.T) {
	dir := t.TempDir()
	// Unlike a lack of permission, a folder in the file's place stops root too.
	if err := os.MkdirAll(filepath.Join(dir, pidFile, "occupied"), 0o700); err != nil {
		t.Fatal(err)
	}
	_, err := Claim(identity.SeD, Options{Settings: map[string]string{"state-dir": dir}})
	if !errors.Is(err, fault.Invalid) || !strings.Contains(err.Error(), "--state-dir") {
		t.Errorf("got %v", err)
	}
	if held(dir) {
		t.Error("the directory is still locked")
	}
}

func TestMastersAddressFollowsWhereItListens(t *testing.T) {
	for _, c := range []struct{ listened, advertised, listen, want string }{
		{"10.0.0.1:7", "10.0.0.1:7", "10.0.0.2:8", ":0"},
		{"10.0.0.1:7", "10.0.0.1:7", "0.0.0.0:7", "10.0.0.1:0"},
		{":7", "10.0.0.1:7", ":8", "10.0.0.1:0"},
		{"10.0.0.1:7", "gateway:9", "10.0.0.2:8", "gateway:9"},
	} {
		if got := (state{Listen: c.listened, Advertise: c.advertised, Port: 7}).advertiseFor(c.listen); got != c.want {
			t.Errorf("%+v: got %s", c, got)
		}
	}
}
