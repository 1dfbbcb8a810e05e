package replay

import (
	"testing"
	"time"
)

func TestAHeadingWithTwoUnitsIsAlwaysReadAlike(t *testing.T) {
	for range 50 {
		trace, err := parse("time (min) over 24 hours,cpu\n0,10\n5,20\n", Layout{})
		if err != nil || trace.Series[1].At != 5*time.Minute {
			t.Fatalf("got %+v and %v", trace, err)
		}
	}
}
