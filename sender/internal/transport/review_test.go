package transport

import (
	"math"
	"testing"

	"tightrope/xlayer"
)

func TestSparePacketsHelpLessAgainstBursts(t *testing.T) {
	for _, c := range []struct {
		short, flying int
		memory, want  float64
	}{{2, 1, 0, 1}, {1, 1, 0, 0.1}, {2, 2, 0, 0.19}, {1, 3, 0, 0.001}, {1, 3, 0.8, 0.064}, {2, 2, 0.8, 0.19}} {
		if got := float64(shortfall(c.short, c.flying, xlayer.Gilbert{Loss: 0.1, Memory: c.memory})); math.Abs(got-c.want) > 1e-9 {
			t.Errorf("%+v: got %g", c, got)
		}
	}
}
