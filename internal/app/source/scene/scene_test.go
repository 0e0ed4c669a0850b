package scene

import (
	"bytes"
	"image"
	"math/rand/v2"
	"testing"
	"time"

	"tightrope/internal/media"
	"tightrope/internal/video/picture"
)

func TestAFrameDependsOnlyOnItsNumber(t *testing.T) {
	for _, size := range []image.Point{{16, 16}, {176, 144}, {18, 130}, {640, 18}} {
		s := New(media.Format{Width: size.X, Height: size.Y})
		clean, dirty := picture.New(size.X, size.Y), picture.New(size.X+6, size.Y)
		dirty.Rect.Max.X = size.X
		copy(dirty.Y, bytes.Repeat([]byte{255}, len(dirty.Y)))
		for _, frame := range []int{0, 1, 777, 1 << 30} {
			s.Draw(dirty, frame+50)
			s.Draw(dirty, frame)
			s.Draw(clean, frame)
			if !picture.Equal(clean, dirty) {
				t.Errorf("%v, frame %d: what was there before shows through", size, frame)
			}
		}
	}
}

func TestItMovesSmoothly(t *testing.T) {
	s := New(media.Format{Width: 352, Height: 288})
	first, next, later := picture.New(352, 288), picture.New(352, 288), picture.New(352, 288)
	s.Draw(first, 0)
	s.Draw(next, 1)
	s.Draw(later, 30)
	if near, far := picture.PSNR(first, next), picture.PSNR(first, later); near > 36 || far > near-5 {
		t.Errorf("%.1f dB after a frame, %.1f dB after a second", near, far)
	}
}

func TestBlendIsMixOnEachSample(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	l := newLayers(50, 4, func(_, _ float64) (rgb, float64) {
		return rgb{random.Float64(), random.Float64(), random.Float64()}, 2*random.Float64() - 0.5
	})[0]
	for across := range 256 {
		down, at := across%2*random.IntN(256), image.Pt(random.IntN(20)-10, random.IntN(4)-2)
		sample := func(pix []byte) byte {
			return mix(mix(pix[0], pix[1], across), mix(pix[l.Stride], pix[l.Stride+1], across), down)
		}
		area, dst := image.Rect(0, 0, 50, 3), picture.Plane{Pix: bytes.Repeat([]byte{200}, 4*48), Stride: 48, Width: 44, Height: 4}
		l.blend(dst, area, at, across, down)
		for i, got := range dst.Pix {
			want := byte(200)
			if from := image.Pt(i%48, i/48).Sub(at); from.In(area) && i%48 < dst.Width {
				opacity := int(sample(l.alpha[from.Y*l.Stride+from.X:]))
				want = mix(want, sample(l.Pix[from.Y*l.Stride+from.X:]), opacity+opacity>>7)
			}
			if got != want {
				t.Fatalf("at %v, %d across and %d down, sample %d is %d, want %d", at, across, down, i, got, want)
			}
		}
	}
}

// BenchmarkDrawOverCopy reports how many copies of a 1080p picture take as long as drawing one.
func BenchmarkDrawOverCopy(b *testing.B) {
	s, drawn, copied := New(media.Format{Width: 1920, Height: 1080}), picture.New(1920, 1080), picture.New(1920, 1080)
	var drawing, copying time.Duration
	for frame := 0; b.Loop(); frame++ {
		start := time.Now()
		s.Draw(drawn, 7*frame)
		between := time.Now()
		picture.Copy(copied, drawn)
		drawing, copying = drawing+between.Sub(start), copying+time.Since(between)
	}
	b.ReportMetric(float64(drawing)/float64(copying), "ratio")
}
