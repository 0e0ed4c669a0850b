package h264

import "math"

// NoVector marks an intra block in a Motion.
var NoVector = Vector{math.MinInt16, math.MinInt16}

// Motion is a picture's vectors, one for each 8x8 block, in raster order.
type Motion struct {
	Columns, Rows int // in macroblocks
	Blocks        []Vector
}

// NewMotion returns the motion of an intra picture.
func NewMotion(columns, rows int) Motion {
	m := Motion{columns, rows, make([]Vector, 4*columns*rows)}
	for i := range m.Blocks {
		m.Blocks[i] = NoVector
	}
	return m
}

// Concealing returns a vector for each macroblock of rows that are lost: the median of the three
// above its column in row top-1. Those span the given number of pictures, and intra counts as still.
// Vectors are in whole pixels and stay inside the picture, so that their result is an exact copy.
func (m Motion) Concealing(top, rows, distance int) []Vector {
	above := func(column int) Vector {
		column = min(max(column, 0), m.Columns-1)
		if v := m.Blocks[(2*top-1)*2*m.Columns+2*column]; v != NoVector {
			return v
		}
		return Vector{}
	}
	whole := func(quarters int16) int { return int(math.Round(float64(quarters) / float64(4*distance))) }
	inside := func(pixels, at, count int) int16 {
		// Every level from 3.1 allows vectors this long.
		const reach = 255
		return int16(4 * min(max(pixels, -16*at, -reach), 16*(count-1-at), reach))
	}
	vectors := make([]Vector, rows*m.Columns)
	for column := range m.Columns {
		v := Median(above(column-1), above(column), above(column+1))
		x, y := inside(whole(v.X), column, m.Columns), whole(v.Y)
		for row := range rows {
			vectors[row*m.Columns+column] = Vector{x, inside(y, top+row, m.Rows)}
		}
	}
	return vectors
}
