package codec

import (
	"image"
	"slices"

	"tightrope/internal/video/picture"
)

// mostSpare covers a few frames' verdicts that come together, and a frame's trials.
const mostSpare = 6

// Pool recycles the memory of pictures of one size, which would otherwise be cleared, collected and
// faulted in again for every encode. A nil pool leaves them to the collector.
type Pool struct{ lent, spare []*image.YCbCr }

// get returns a picture whose pixels may be anything.
func (p *Pool) get(width, height int) *image.YCbCr {
	if p == nil {
		return picture.New(width, height)
	}
	var img *image.YCbCr
	if last := len(p.spare) - 1; last < 0 {
		img = picture.New(width, height)
	} else {
		// The pointer must be new, since it identifies the pixels.
		img, p.spare = new(*p.spare[last]), slices.Delete(p.spare, last, last+1)
	}
	p.lent = append(p.lent, img)
	return img
}

// Reclaim takes back every picture whose pixels will not be read again.
func (p *Pool) Reclaim(needed func(*image.YCbCr) bool) {
	if p == nil {
		return
	}
	p.lent = slices.DeleteFunc(p.lent, func(img *image.YCbCr) bool {
		if needed(img) {
			return false
		}
		if len(p.spare) < mostSpare {
			p.spare = append(p.spare, img)
		}
		return true
	})
}
