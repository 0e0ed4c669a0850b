package interlayer

import (
	"image"
	"testing"

	"tightrope/internal/video/picture"
)

func flat(value byte) *image.YCbCr {
	img := picture.New(16, 16)
	for _, plane := range picture.Planes(img) {
		for i := range plane.Pix {
			plane.Pix[i] = value
		}
	}
	return img
}

// These values are part of the wire format.
func TestThePredictionIsPinned(t *testing.T) {
	for _, c := range []struct {
		qp                                  int
		residual, below, fine, coarse, want byte
	}{
		{qp: 30, below: 100, fine: 116, coarse: 100, want: 116},
		{qp: 30, residual: 3, below: 100, fine: 116, coarse: 100, want: 111},
		{qp: 31, residual: 3, below: 100, fine: 116, coarse: 100, want: 112},
		{qp: 0, residual: 255, below: 100, fine: 108, coarse: 100, want: 103},
		{qp: 0, residual: 255, below: 100, fine: 100, coarse: 108, want: 97},
		{qp: 51, below: 250, fine: 255, want: 255},
		{qp: 51, below: 5, coarse: 255},
	} {
		got := weigh(flat(c.residual), flat(0), c.qp).add(flat(c.below), flat(c.fine), flat(c.coarse))
		if !picture.Equal(got, flat(c.want)) {
			t.Errorf("%+v gives %d", c, got.Y[0])
		}
	}
}
