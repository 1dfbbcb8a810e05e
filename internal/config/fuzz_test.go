package config

import (
	"fmt"
	"reflect"
	"testing"
	"time"
)

// rereads checks that what parse accepts comes back from its written form.
func rereads[T any](t *testing.T, text string, parse func(string) (T, error), write func(T) string) {
	t.Helper()
	value, err := parse(text)
	if err != nil {
		return
	}
	if back, err := parse(write(value)); err != nil || !reflect.DeepEqual(back, value) {
		t.Fatalf("%v is written as %q and read back as %v, %v", value, write(value), back, err)
	}
}

func pairs[T any](all map[string]T) (text string) {
	for key, value := range all {
		text += fmt.Sprintf("%s=%v,", key, value)
	}
	return text
}

func FuzzValues(f *testing.F) {
	for _, seed := range []string{"1.5 GB", "1h30m", "106751 days", "gpu=2, a/b=c d", "idle=1,busy=2.5W", "[::1]:80", "host.", "a/../b"} {
		f.Add(seed)
	}
	same := func(text string) string { return text }
	f.Fuzz(func(t *testing.T, text string) {
		rereads(t, text, ParseSize, func(n uint64) string { return fmt.Sprint(n, "B") })
		rereads(t, text, ParseDuration, time.Duration.String)
		rereads(t, text, ParseLabels, pairs)
		rereads(t, text, ParseResources, pairs)
		rereads(t, text, ParseWatts, func(w Watts) string { return fmt.Sprintf("idle=%v,busy=%v,asleep=%v", w.Idle, w.Busy, w.Asleep) })
		rereads(t, text, parseListen, same)
		rereads(t, text, parsePeer, same)
		rereads(t, text, GridPath, same)
	})
}
