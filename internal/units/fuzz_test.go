package units

import (
	"math"
	"testing"
)

// Whatever is read is in range, and is written in a form that is read again, to three digits.
func FuzzParse(f *testing.F) {
	for _, seed := range []string{"0", "2.5e3", "1.5 GiB", "8Mbit", "100 Mbps", "10MB/s", "1000PB", "999.6kB"} {
		f.Add(seed)
	}
	size := func(text string) (float64, error) {
		n, err := ParseSize(text)
		return float64(n), err
	}
	f.Fuzz(func(t *testing.T, text string) {
		for _, unit := range []struct {
			parse func(string) (float64, error)
			write func(float64) string
		}{{ParseNumber, Number}, {size, Size[float64]}, {ParseBandwidth, Bandwidth}} {
			x, err := unit.parse(text)
			if err != nil {
				continue
			}
			if back, err := unit.parse(unit.write(x)); !(x >= 0 && x <= Most) || err != nil || math.Abs(back-x) > x/100+1e-300 {
				t.Fatalf("%v is written as %q and read back as %v, %v", x, unit.write(x), back, err)
			}
		}
	})
}
