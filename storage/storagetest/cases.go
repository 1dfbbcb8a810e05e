package storagetest

import (
	"bytes"
	"context"
	"fmt"
	"iter"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/coppice-grid/coppice/storage"
)

func roundTrip(t trial) {
	longest := strings.Repeat(strings.Repeat("k", 200)+"/", 3) + strings.Repeat("k", 165)
	for key, size := range map[string]int{
		"empty":                       0,
		"a":                           1,
		"calls/ann@site.org/x_1-2..3": 70_000,
		"largest":                     storage.MaxObjectSize,
		longest:                       10,
	} {
		data := noise(1, size)
		t.put(key, data)
		t.wantData(key, data)
	}
}

func overwrite(t trial) {
	for _, size := range []int{1000, 10, 0, 2000} {
		t.put("a/b", noise(2, size))
		t.wantData("a/b", noise(2, size))
	}
	t.wantKeys("", "a/b")
}

func keepsNoData(t trial) {
	data := noise(3, 100)
	t.put("a", data)
	clear(data)
	got, _ := t.Store.Get(t.Context(), "a")
	clear(got)
	t.wantData("a", noise(3, 100))
}

func absent(t trial) {
	t.wantKeys("")
	t.put("folder/object", nil)
	for _, key := range []string{"other", "no/such/folder", "folder", "folder/object/below"} {
		t.wantGetError(key, storage.ErrNotFound)
		t.delete(key)
	}
	t.wantKeys("no/")
	t.wantKeys("folder/object/")
	t.wantKeys("", "folder/object")
}

func deleteOne(t trial) {
	t.put("a/b/c", nil)
	t.put("a/d", nil)
	t.delete("a/b/c")
	t.delete("a/b/c")
	t.wantGetError("a/b/c", storage.ErrNotFound)
	t.wantKeys("", "a/d")
	t.put("a/b/c", []byte("again"))
	t.wantData("a/b/c", []byte("again"))
}

func tooLarge(t trial) {
	t.put("a", []byte("before"))
	t.wantError("Put", t.Store.Put(t.Context(), "a", make([]byte, storage.MaxObjectSize+1)), storage.ErrTooLarge)
	t.wantData("a", []byte("before"))
}

func badKeys(t trial) {
	for _, key := range []string{
		"", "/", "/a", "a/", "a//b", ".", "..", "../a", "a/../b", "a/./b", ".a", "a/.b",
		"A", "a b", "é", `a\b`, "a:b", "a%2fb", "a\x00", "a\n",
		strings.Repeat("k", 201), strings.Repeat("k/", 384) + "k",
	} {
		t.wantError(fmt.Sprintf("Put(%q)", key), t.Store.Put(t.Context(), key, nil), storage.ErrInvalid)
		t.wantError(fmt.Sprintf("Delete(%q)", key), t.Store.Delete(t.Context(), key), storage.ErrInvalid)
		t.wantGetError(key, storage.ErrInvalid)
	}
	for _, prefix := range []string{"a", "/", "/a/", "a//", "../", ".a/", "A/"} {
		t.wantError(fmt.Sprintf("List(%q)", prefix), lastError(t.Store.List(t.Context(), prefix)), storage.ErrInvalid)
	}
	t.wantKeys("")
}

func damage(t trial) {
	for _, key := range []string{"a/deleted", "a/intact", "a/replaced"} {
		t.put(key, noise(4, 5000))
	}
	for _, key := range []string{"a/deleted", "a/replaced"} {
		t.Damage(key)
		t.wantGetError(key, storage.ErrDamaged)
	}
	t.wantData("a/intact", noise(4, 5000))
	t.wantKeys("", "a/deleted", "a/intact", "a/replaced")
	t.delete("a/deleted")
	t.wantGetError("a/deleted", storage.ErrNotFound)
	t.put("a/replaced", []byte("mended"))
	t.wantData("a/replaced", []byte("mended"))
}

func cancelled(t trial) {
	t.put("a", nil)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, err := t.Store.Get(ctx, "a")
	t.wantError("Get", err, context.Canceled)
	t.wantError("Put", t.Store.Put(ctx, "b", nil), context.Canceled)
	t.wantError("Delete", t.Store.Delete(ctx, "a"), context.Canceled)
	t.wantError("List", lastError(t.Store.List(ctx, "")), context.Canceled)
}

func listOrder(t trial) {
	// A slash sorts between the dot and the digits, which a walk folder by folder gets wrong.
	keys := []string{"a-b", "a-c/d", "a.b", "a/b-c", "a/b/c", "a/b0", "a0", "a@", "a_", "ab/c", "b"}
	for _, key := range slices.Backward(keys) {
		t.put(key, nil)
	}
	t.wantKeys("", keys...)
	t.wantKeys("a/", "a/b-c", "a/b/c", "a/b0")
	t.wantKeys("a/b/", "a/b/c")
}

func listStopsEarly(t trial) {
	keys := []string{"a/a/a", "a/a/b", "a/b", "b"}
	for _, key := range keys {
		t.put(key, nil)
	}
	listing := t.Store.List(t.Context(), "")
	for range 2 {
		for object, err := range listing {
			if err != nil || object.Key != keys[0] {
				t.Errorf("the listing starts with %q, %v; want %q", object.Key, err, keys[0])
			}
			break
		}
	}
	t.wantKeys("", keys...)
}

func listManyWhileDeleting(t trial) {
	// S3 gives 1,000 keys a page.
	keys := make([]string, 1030)
	var group errgroup.Group
	group.SetLimit(16)
	for i := range keys {
		keys[i] = fmt.Sprintf("many/%02d/%04d", i/100, i)
		group.Go(func() error { return t.Store.Put(t.Context(), keys[i], nil) })
	}
	if err := group.Wait(); err != nil {
		t.Fatal(err)
	}
	var seen []string
	for object, err := range t.Store.List(t.Context(), "many/") {
		if err != nil {
			t.Fatal(err)
		}
		// Deleting across the end of the first page must not lose the listing's place.
		if seen = append(seen, object.Key); len(seen) > 900 {
			t.delete(object.Key)
		}
	}
	if !slices.Equal(seen, keys) {
		t.Fatalf("listed %d keys, want the %d that were put, in order", len(seen), len(keys))
	}
	t.wantKeys("many/", keys[:900]...)
}

func atomicPut(t trial) {
	values := [][]byte{noise(5, 100_000), noise(6, 10), noise(7, 200_000)}
	t.put("a", values[0])
	t.together(len(values), func(worker int) error {
		if err := t.Store.Put(t.Context(), "a", values[worker]); err != nil {
			return err
		}
		got, err := t.Store.Get(t.Context(), "a")
		if err == nil && !slices.ContainsFunc(values, func(v []byte) bool { return bytes.Equal(v, got) }) {
			return fmt.Errorf("read %d bytes that nobody put", len(got))
		}
		return err
	})
}

// putBesideDelete has each worker empty the folder that the others are about to write in.
func putBesideDelete(t trial) {
	t.together(4, func(worker int) error {
		key := fmt.Sprintf("a/b/c/%d", worker)
		if err := t.Store.Put(t.Context(), key, nil); err != nil {
			return err
		}
		if _, err := t.Store.Get(t.Context(), key); err != nil {
			return err
		}
		return t.Store.Delete(t.Context(), key)
	})
	t.wantKeys("")
}

// together has several workers repeat a step at the same time.
func (t trial) together(workers int, step func(worker int) error) {
	t.Helper()
	var group errgroup.Group
	for worker := range workers {
		group.Go(func() (err error) {
			for round := 0; round < 25 && err == nil; round++ {
				err = step(worker)
			}
			return err
		})
	}
	if err := group.Wait(); err != nil {
		t.Fatal(err)
	}
}

func lastError(listing iter.Seq2[storage.Object, error]) (last error) {
	for _, err := range listing {
		last = err
	}
	return last
}
