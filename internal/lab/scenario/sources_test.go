package scenario

import (
	"image"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"tightrope/internal/lab/sim"
	"tightrope/internal/video/picture"
	"tightrope/sender"
)

// scrolling is a page of small print that moves 20 rows a frame, for this many frames, and then rests for twice as many.
func scrolling(width, height, moving int) *sim.Clip {
	const speed, pitch, glyph = 20, 14, 7
	random, page := rand.New(rand.NewPCG(1, 2)), picture.New(width, height+speed*moving)
	copy(page.Cb, slices.Repeat([]byte{128}, len(page.Cb)))
	copy(page.Cr, page.Cb)
	copy(page.Y, slices.Repeat([]byte{235}, len(page.Y)))
	for top := 0; top+pitch < page.Rect.Dy(); top += pitch {
		for left := glyph; left < width/2+random.IntN(width/2); left += glyph {
			for range 2 {
				x, y, across := left+random.IntN(4), top+random.IntN(5), random.IntN(2)
				for i := range 5 {
					page.Y[(y+i*(1-across))*width+min(x+i*across, width-1)] = 20
				}
			}
		}
	}
	clip := &sim.Clip{Format: format(width, height, 30)}
	for frame := range 3 * moving {
		top := speed * min(max(frame-moving, 0), moving)
		clip.Frames = append(clip.Frames, picture.New(width, height))
		picture.Copy(clip.Frames[frame], page.SubImage(image.Rect(0, top, width, top+height)).(*image.YCbCr))
	}
	return clip
}

// psnrs are in rising order.
func psnrs(frames []shown) (values []float64) {
	for _, f := range frames {
		values = append(values, f.psnr)
	}
	slices.Sort(values)
	return values
}

func TestScrollingTextStaysReadable(t *testing.T) {
	clip := scrolling(480, 272, 30)
	s := begin(t, sender.Config{Format: clip.Format, Latency: 200 * ms}, bursty(400_000, 25*ms, 0.02, 0))
	s.clip = clip
	s.runFor(12 * second)
	values := psnrs(s.since(3 * second))
	if t.Logf("the median is %.1f dB, and the worst twentieth %.1f", values[len(values)/2], values[len(values)/20]); values[len(values)/2] < 40 || values[len(values)/20] < 26 {
		t.Fail()
	}
}

func TestASourceThatStopsIsSharpenedAndThenFallsQuiet(t *testing.T) {
	for _, rate := range []int{300_000, 800_000} {
		clip := scrolling(480, 272, 30)
		clip.Frames = clip.Frames[30:60]
		s := begin(t, sender.Config{Format: clip.Format, Latency: 200 * ms}, bursty(rate, 25*ms, 0.02, 0))
		s.clip = clip
		s.runFor(25 * s.Interval)
		if before := s.shown[len(s.shown)-1].psnr; before > 35 {
			t.Fatalf("at %d bit/s the moving picture is sharp already, at %.1f dB", rate, before)
		}
		s.pause(4 * second)
		if last := s.shown[len(s.shown)-1]; last.psnr < 40 {
			t.Errorf("at %d bit/s the screen is left at %+v", rate, last)
		}
		s.pause(4 * second)
		s.expectLastPicture(45)
		if repeats := s.pause(2 * second); repeats > 0 {
			t.Errorf("at %d bit/s the picture is still sent %d times", rate, repeats)
		}
	}
}

func TestASlowSourceFillsTheLink(t *testing.T) {
	const rate = 400_000
	for _, every := range []time.Duration{66 * ms, 200 * ms} {
		s := begin(t, sender.Config{Format: format(352, 288, 30), Latency: 400 * ms}, bursty(rate, 20*ms, 0, 0))
		s.Interval = every
		s.runFor(3 * second)
		before := s.Sender.Stats().VideoBytes
		s.expectSteady(5 * second)
		if used := float64(8*(s.Sender.Stats().VideoBytes-before)) / 5 / rate; used < 0.7 {
			t.Errorf("a picture every %v uses %.2f of the link", every, used)
		}
	}
}

func TestAVerySlowLinkShowsItsPictures(t *testing.T) {
	for _, loss := range []float64{0, 0.02} {
		path := bursty(40_000, 300*ms, loss, 0)
		path.Reverse.Rate, path.Forward.Queue, path.Reverse.Queue = 10_000, second, second
		s := begin(t, sender.Config{Format: format(176, 144, 2), Latency: 2 * second}, path)
		s.runFor(20 * second)
		s.end()
		stats := s.World.Paths[0].Stats()
		timely := count(s.shown, func(f shown) bool { return f.sent && !f.damaged && f.at-f.captured <= 2*second })
		if t.Logf("%d of %d pictures; %+v", timely, len(s.given), stats); timely < len(s.given)-4 || stats.Forward.Overflowed+stats.Reverse.Overflowed > 10 {
			t.Fail()
		}
	}
}
