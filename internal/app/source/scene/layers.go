package scene

import (
	"image"
	"math"

	"tightrope/internal/media"
	"tightrope/internal/video/picture"
)

// paint gives the colour and opacity at a point.
type paint func(x, y float64) (rgb, float64)

// layer is one component of something painted, with its opacity. Each row is followed by its first
// sample again, for those that repeat.
type layer struct {
	picture.Plane
	alpha []byte
}

// newLayers samples a paint at full size for luma and at half size for chroma.
func newLayers(width, height int, at paint) (layers [3]layer) {
	for i := range layers {
		w, h := width>>min(i, 1), height>>min(i, 1)
		layers[i] = layer{picture.Plane{Pix: make([]byte, (w+1)*h), Stride: w + 1, Width: w, Height: h}, make([]byte, (w+1)*h)}
	}
	for y := range height {
		for x := range width {
			colour, opacity := at(float64(x), float64(y))
			for i, sample := range colour.samples() {
				shift := min(i, 1)
				index := y>>shift*layers[i].Stride + x>>shift
				layers[i].Pix[index], layers[i].alpha[index] = sample, byte(255*clamp(opacity))
			}
		}
	}
	for _, l := range layers {
		for row := 0; row < len(l.Pix); row += l.Stride {
			l.Pix[row+l.Width], l.alpha[row+l.Width] = l.Pix[row], l.alpha[row]
		}
	}
	return layers
}

// band is a strip of landscape that repeats sideways and pans.
type band struct {
	layers [3]layer
	top    int     // pixels
	speed  float64 // pixels a second
}

func newBand(format media.Format, top, bottom, speed float64, at paint) band {
	height := float64(format.Height)
	first, last := int(top*height)&^1, int(math.Ceil(bottom*height)+1)&^1
	width := int(period*height) &^ 1
	layers := newLayers(width, last-first, func(x, y float64) (rgb, float64) {
		return at(x*period/float64(width), (y+float64(first))/height)
	})
	return band{layers, first, speed * height}
}

func (b *band) draw(planes [3]picture.Plane, seconds float64) {
	for i, l := range b.layers {
		shift := min(i, 1)
		offset, fraction := math.Modf(wrap(b.speed*seconds/float64(1+shift), float64(l.Width)))
		for left := -int(offset); left < planes[i].Width; left += l.Width {
			l.blend(planes[i], image.Rect(0, 0, l.Width, l.Height), image.Pt(left, b.top>>shift), int(256*fraction), 0)
		}
	}
}

// sprite is a square image that moves freely.
type sprite struct{ layers [3]layer }

// newSprite samples a paint that is defined on the unit square.
func newSprite(format media.Format, size float64, at paint) sprite {
	side := int(size*float64(format.Height)+2) &^ 1
	return sprite{newLayers(side, side, func(x, y float64) (rgb, float64) {
		return at(x/float64(side), y/float64(side))
	})}
}

func (s *sprite) draw(planes [3]picture.Plane, left, top float64) {
	for i, l := range s.layers {
		scale := float64(1 + min(i, 1))
		x0, y0 := math.Ceil(left/scale), math.Ceil(top/scale)
		across, down := int(256*(x0-left/scale)), int(256*(y0-top/scale))
		l.blend(planes[i], image.Rect(0, 0, l.Width-1, l.Height-1), image.Pt(int(x0), int(y0)), across, down)
	}
}
