package coder

import (
	"image"
	"testing"
	"time"

	"tightrope/internal/media"
)

func TestWhereASteadyQPLeavesTheLadder(t *testing.T) {
	for _, c := range []struct {
		name          string
		size          image.Point
		from          int
		qp            float64
		width, stride int
	}{
		{"a large picture shrinks early", hd, 0, 42, 640, 1},
		{"a small one does not", cif, 0, 44, 352, 1},
		{"until it is blocky, and keeps its frames", cif, 0, 47, 176, 1},
		{"but for the coarsest QPs", cif, 0, 51, 176, 4},
		{"frames come back before size", cif, len(rungs) - 1, 36, 176, 1},
		{"and then all of it", cif, len(rungs) - 1, 30, 352, 1},
	} {
		l := ladder{format: media.Format{Width: c.size.X, Height: c.size.Y}, at: c.from}
		for range 300 {
			l.onFrame(c.qp, 100*time.Millisecond)
		}
		if l.size().X != c.width || l.stride() != c.stride {
			t.Errorf("%s: %v, one frame in %d", c.name, l.size(), l.stride())
		}
	}
}
