package scene

/*
#cgo CFLAGS: -O3 -Wall -Werror
#include <stdint.h>

// The sums fit 16 bits, which lets the compiler use vectors of eight or more.
static inline uint16_t mix(uint16_t a, uint16_t b, uint16_t weight) {
	return (uint16_t)(a * (uint16_t)(256 - weight) + b * weight + 128) >> 8;
}

static inline uint16_t between(const uint8_t *p, uint16_t across) { return mix(p[0], p[1], across); }
static inline uint16_t over(uint16_t under, uint16_t sample, uint16_t opacity) { return mix(under, sample, opacity + (opacity >> 7)); }

static void blend(uint8_t *restrict dst, int dst_stride, const uint8_t *pix, const uint8_t *alpha, int stride,
		int width, int height, uint16_t across, uint16_t down) {
	for (int y = 0; y < height; y++, dst += dst_stride, pix += stride, alpha += stride) {
		if (down == 0)
			for (int x = 0; x < width; x++)
				dst[x] = over(dst[x], between(pix + x, across), between(alpha + x, across));
		else
			for (int x = 0; x < width; x++)
				dst[x] = over(dst[x], mix(between(pix + x, across), between(pix + stride + x, across), down),
					mix(between(alpha + x, across), between(alpha + stride + x, across), down));
	}
}
*/
import "C"

import (
	"image"

	"tightrope/internal/video/picture"
)

// blend lays an area of the layer over dst, whose edges cut it. The layer's origin goes at the given point, and
// each sample is taken from across/256 further right and down/256 further down.
func (l *layer) blend(dst picture.Plane, area image.Rectangle, at image.Point, across, down int) {
	if area = area.Intersect(image.Rect(0, 0, dst.Width, dst.Height).Sub(at)); area.Empty() {
		return
	}
	// The slices' bounds are checked for all that C touches.
	samples := func(pix []byte, stride int, r image.Rectangle) *C.uint8_t {
		return (*C.uint8_t)(&pix[r.Min.Y*stride+r.Min.X : (r.Max.Y-1)*stride+r.Max.X][0])
	}
	read := image.Rectangle{area.Min, area.Max.Add(image.Pt(1, min(down, 1)))}
	C.blend(samples(dst.Pix, dst.Stride, area.Add(at)), C.int(dst.Stride), samples(l.Pix, l.Stride, read), samples(l.alpha, l.Stride, read),
		C.int(l.Stride), C.int(area.Dx()), C.int(area.Dy()), C.uint16_t(across), C.uint16_t(down))
}

// mix moves weight/256 of the way from a to b.
func mix(a, b byte, weight int) byte { return byte((int(a)*(256-weight) + int(b)*weight + 128) >> 8) }
