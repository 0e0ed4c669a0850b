package h264

import "image"

// Vector is a motion vector in quarter pixels.
type Vector struct{ X, Y int16 }

// syntheticQP only sets how hard the slice below filters the edge that they share.
const syntheticQP = 26

// SkipSlice copies rows of macroblocks from the previous picture.
func (p *Params) SkipSlice(top, rows int) Slice {
	return Slice{
		FirstMB: top * p.Columns(), macroblocks: rows * p.Columns(),
		Distance: 1, QP: syntheticQP, deblocking: nowhere,
	}
}

// MovedSlice predicts each macroblock from the previous picture by its vector, without residual.
func (p *Params) MovedSlice(top, rows int, motion []Vector) Slice {
	s := p.SkipSlice(top, rows)
	s.motion = motion
	return s
}

// RawSlice carries those rows of img as they are, in I_PCM macroblocks. The picture's
// coordinates are the coded picture's, and it must cover the rows.
func (p *Params) RawSlice(top, rows int, img *image.YCbCr) Slice {
	s := p.SkipSlice(top, rows)
	s.Distance, s.raw = 0, img
	return s
}

// difference is what the stream holds for a 16x16 macroblock's vector: the vector less its
// prediction from neighbours in the same slice (8.4.1.3).
func (s *Slice) difference(index, columns int) Vector {
	var left, predicted Vector
	column := index % columns
	if column > 0 {
		left = s.motion[index-1]
	}
	switch {
	case index < columns:
		predicted = left
	case columns == 1:
		predicted = s.motion[index-1]
	default:
		above, diagonal := s.motion[index-columns], index-columns+1
		if column == columns-1 {
			diagonal -= 2
		}
		predicted = Median(left, above, s.motion[diagonal])
	}
	return Vector{s.motion[index].X - predicted.X, s.motion[index].Y - predicted.Y}
}

// Median takes the median of each component.
func Median(a, b, c Vector) Vector {
	return Vector{
		X: max(min(a.X, b.X), min(max(a.X, b.X), c.X)),
		Y: max(min(a.Y, b.Y), min(max(a.Y, b.Y), c.Y)),
	}
}

// writeSamples writes one I_PCM macroblock's pixels at a byte boundary.
func (s *Slice) writeSamples(w *bitWriter, index, columns int) {
	x, y := 16*((s.FirstMB+index)%columns), 16*((s.FirstMB+index)/columns)
	for row, at := 0, s.raw.YOffset(x, y); row < 16; row, at = row+1, at+s.raw.YStride {
		w.out = append(w.out, s.raw.Y[at:at+16]...)
	}
	for _, plane := range [][]byte{s.raw.Cb, s.raw.Cr} {
		for row, at := 0, s.raw.COffset(x, y); row < 8; row, at = row+1, at+s.raw.CStride {
			w.out = append(w.out, plane[at:at+8]...)
		}
	}
}

func writeCAVLC(w *bitWriter, s *Slice, columns int) {
	const typePCM = 25
	switch {
	case s.raw != nil:
		for i := range s.macroblocks {
			w.unsigned(typePCM)
			w.align(0)
			s.writeSamples(w, i, columns)
		}
	case s.motion != nil:
		for i := range s.macroblocks {
			d := s.difference(i, columns)
			w.put(3, 2) // none skipped; P_L0_16x16
			w.signed(int(d.X))
			w.signed(int(d.Y))
			w.unsigned(0) // no coded blocks
		}
	default:
		w.unsigned(s.macroblocks)
	}
	w.finish()
}

// Context indices of table 9-34.
const (
	contextIntraType = 3
	contextSkip      = 11
	contextInterType = 14
	contextVectorX   = 40
	contextVectorY   = 47
	contextLuma      = 73
	contextChroma    = 77
)

func writeCABAC(w *bitWriter, s *Slice, columns int) {
	c := newArithmeticCoder(w, s.QP)
	for i := range s.macroblocks {
		left, above := 0, 0
		if i%columns > 0 {
			left = 1
		}
		if i >= columns {
			above = 1
		}
		switch {
		case s.raw != nil:
			c.decide(contextIntraType+left+above, 1)
			c.terminate(true)
			s.writeSamples(w, i, columns)
			c.restart()
		case s.motion != nil:
			c.decide(contextSkip+left+above, 0)
			c.writeMoved(s, i, columns, left, above)
		default:
			c.decide(contextSkip, 1)
		}
		c.terminate(i == s.macroblocks-1)
	}
}

// writeMoved writes a P_L0_16x16 macroblock with no coded blocks. Left and above are 1 if that
// neighbour is in the slice.
func (c *arithmeticCoder) writeMoved(s *Slice, index, columns, left, above int) {
	for bin := range 3 {
		c.decide(contextInterType+bin, 0)
	}
	var a, b Vector
	if left == 1 {
		a = s.difference(index-1, columns)
	}
	if above == 1 {
		b = s.difference(index-columns, columns)
	}
	d := s.difference(index, columns)
	c.writeComponent(contextVectorX, d.X, abs(a.X)+abs(b.X))
	c.writeComponent(contextVectorY, d.Y, abs(a.Y)+abs(b.Y))
	// Each 8x8 block's context counts its neighbours that are present and empty (9.3.3.1.1.4).
	for _, context := range []int{left + 2*above, 1 + 2*above, left + 2, 3} {
		c.decide(contextLuma+context, 0)
	}
	c.decide(contextChroma, 0)
}

// writeComponent writes one component of a vector difference, binarised as UEG3 (9.3.2.3).
func (c *arithmeticCoder) writeComponent(base int, value int16, neighbours int) {
	const prefixLimit = 9
	context, size := base, abs(value)
	if neighbours > 32 {
		context += 2
	} else if neighbours > 2 {
		context++
	}
	for bin := range min(size, prefixLimit) {
		c.decide(context, 1)
		context = base + min(3+bin, 6)
	}
	if size < prefixLimit {
		c.decide(context, 0)
	} else {
		rest, order := size-prefixLimit, 3
		for ; rest >= 1<<order; order++ {
			c.bypass(1)
			rest -= 1 << order
		}
		c.bypass(0)
		for order--; order >= 0; order-- {
			c.bypass(rest >> order & 1)
		}
	}
	if size > 0 {
		c.bypass(int(value>>15) & 1)
	}
}

func abs(value int16) int { return max(int(value), -int(value)) }
