package coder

import (
	"image"

	"tightrope/internal/video/picture"
)

// differences keeps the squared luma error of each macroblock row between the frame's source and other
// pictures. Several steps ask about the same ones, and each pass over them is a trip to memory.
type differences map[*image.YCbCr][]float64

func (d differences) rows(source, other *image.YCbCr) []float64 {
	if d[other] == nil {
		rows := make([]float64, source.Rect.Dy()/16)
		for row := range rows {
			rows[row] = float64(picture.SquaredError(source, other, 16*row, 16*row+16))
		}
		d[other] = rows
	}
	return d[other]
}

func (d differences) band(source, other *image.YCbCr, top, rows int) (sum float64) {
	for _, difference := range d.rows(source, other)[top : top+rows] {
		sum += difference
	}
	return sum
}

func (d differences) whole(source, other *image.YCbCr) float64 {
	return d.band(source, other, 0, source.Rect.Dy()/16)
}
