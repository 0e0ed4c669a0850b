package halfsize

import (
	"image"
	"math"
	"testing"

	"golang.org/x/image/draw"

	"tightrope/internal/app/source/scene"
	"tightrope/internal/media"
	"tightrope/internal/video/h264"
	"tightrope/internal/video/picture"
)

func TestUpsamplingBeatsPlainInterpolation(t *testing.T) {
	const width, height = 320, 192
	original := picture.New(width, height)
	scene.New(media.Format{Width: width, Height: height}).Draw(original, 0)
	side, ours := picture.New(width/4, height), picture.New(width, height)
	whole := h264.Layout{Rows: height / 16, SliceRows: height / 16}
	luma := bands(original, side, whole, 0)[0]
	luma.shrink()
	bands(ours, side, whole, 0)[0].enlarge(&upsampler{})

	small := image.NewGray(image.Rect(0, 0, width/2, height/2))
	for y := range height / 2 {
		copy(small.Pix[y*small.Stride:], luma.folded(0, y))
		copy(small.Pix[y*small.Stride+width/4:], luma.folded(1, y))
	}
	for name, kernel := range map[string]*draw.Kernel{"bilinear": draw.BiLinear, "bicubic": draw.CatmullRom} {
		plain := picture.New(width, height)
		kernel.Scale(&image.Gray{Pix: plain.Y, Stride: width, Rect: plain.Rect}, plain.Rect, small, small.Rect, draw.Src, nil)
		if got, peer := picture.PSNR(original, ours), picture.PSNR(original, plain); got < peer+0.1 || peer < 25 {
			t.Errorf("%.2f dB, against %.2f for %s", got, peer, name)
		}
	}
}

func TestUpsamplingKeepsEachBlocksMean(t *testing.T) {
	const width, height = 8, 4
	small := make([]byte, width*height)
	for i := range small {
		// Far enough from black and white for no overshoot to be clipped.
		small[i] = byte(96 + i*37%64)
	}
	var large [2 * height][2 * width]byte
	new(upsampler).double(small, width, height, func(y int) []byte { return large[y][:] })
	for i, sample := range small {
		x, y := 2*(i%width), 2*(i/width)
		sum := int(large[y][x]) + int(large[y][x+1]) + int(large[y+1][x]) + int(large[y+1][x+1])
		if math.Abs(float64(sum)/4-float64(sample)) > 0.5 {
			t.Errorf("the block at %d,%d sums to %d, for a sample of %d", x, y, sum, sample)
		}
	}
}

func TestTheBlurOfFineStripesDoesNotOverflow(t *testing.T) {
	img := picture.New(640, 480)
	for i := 0; i < len(img.Y); i += 2 {
		img.Y[i] = 255
	}
	if got, want := Blur(img, 0, 30), 640*480*127.5*127.5/2; got != want {
		t.Errorf("got %g, want %g", got, want)
	}
}
