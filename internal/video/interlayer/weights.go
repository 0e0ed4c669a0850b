package interlayer

import (
	"image"

	"tightrope/internal/video/picture"
)

// weights has, for each 8 × 8 block, the sixteenths of the earlier detail that still hold. Where the layer
// below coded a residual the picture has changed, and that layer has mended some of its own error.
type weights []int32

const (
	block = 8
	// leastWeight is that of a block with a large residual. Any value from 3 to 6 codes as well.
	leastWeight, fullWeight = 5, 16
)

// weigh takes a layer and what it was predicted from. A block's weight is half way down when the energy of
// its residual is about one and a half times the square of the quantiser's step.
func weigh(coded, reference *image.YCbCr, qp int) weights {
	columns, rows := coded.Rect.Dx()/block, coded.Rect.Dy()/block
	// The square of the step doubles in three QP.
	half := int64([...]int{10, 13, 16}[qp%3]) << (qp / 3)
	w := make(weights, columns*rows)
	for y := range rows * block {
		a, b, energies := coded.Y[y*coded.YStride:], reference.Y[y*reference.YStride:], w[y/block*columns:][:columns]
		for column := range energies {
			a, b, sum := (*[block]byte)(a[column*block:]), (*[block]byte)(b[column*block:]), int32(0)
			for x := range block {
				d := int32(a[x]) - int32(b[x])
				sum += d * d
			}
			energies[column] += sum
		}
	}
	for i, energy := range w {
		total := half + 16*int64(energy)
		w[i] = leastWeight + int32(((fullWeight-leastWeight)*half+total/2)/total)
	}
	return w
}

// add returns below plus the weighted difference between fine and coarse.
func (w weights) add(below, fine, coarse *image.YCbCr) *image.YCbCr {
	sum, columns := picture.New(below.Rect.Dx(), below.Rect.Dy()), below.Rect.Dx()/block
	belows, fines, coarses := picture.Planes(below), picture.Planes(fine), picture.Planes(coarse)
	for i, plane := range picture.Planes(sum) {
		shift := 3 - min(i, 1)
		for y := range plane.Height {
			out, row := plane.Row(y), w[y>>shift*columns:]
			b, f, c := belows[i].Row(y)[:len(out)], fines[i].Row(y)[:len(out)], coarses[i].Row(y)[:len(out)]
			for x := range out {
				// Halves round away from zero, so that no bias builds up over the frames.
				d := row[x>>shift] * (int32(f[x]) - int32(c[x]))
				out[x] = uint8(min(max(int32(b[x])+(d+fullWeight/2+d>>31)>>4, 0), 255))
			}
		}
	}
	return sum
}
