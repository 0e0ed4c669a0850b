package scenario

import (
	"hash/crc32"
	"slices"
	"testing"
	"time"

	"tightrope/internal/study"
	"tightrope/internal/video/codec"
	"tightrope/internal/video/picture"
	"tightrope/receiver"
	"tightrope/sender"
)

// lossyRun plays three seconds to a receiver, over a path too long for resends.
func lossyRun(t *testing.T, sending sender.Config, receiving receiver.Config, show func(*receiver.Frame, time.Duration)) receiver.Stats {
	t.Helper()
	sending.Study = &study.Options{}
	s := begin(t, sending, bursty(500_000, 90*ms, 0.15, 3))
	s.stopReceiver()
	var err error
	s.Receiver, err = receiver.New(receiving)
	check(t, err)
	s.OnFrame, s.even = show, true
	s.runFor(3 * second)
	return s.Receiver.Stats()
}

func TestSkippingTheDecoderChangesNothingButTheImage(t *testing.T) {
	type out struct {
		at   time.Duration
		h264 uint32
	}
	for _, layers := range []int{1, 2} {
		for _, even := range []bool{false, true} {
			var frames [2][]out
			var stats [2]receiver.Stats
			for i, skip := range []bool{false, true} {
				sending := sender.Config{Rate: 300_000, QualityLayers: layers}
				stats[i] = lossyRun(t, sending, receiver.Config{Even: even, SkipDecoding: skip}, func(f *receiver.Frame, now time.Duration) {
					if (f.Image == nil) != (skip && layers == 1) {
						t.Fatalf("with %d layers and SkipDecoding %v, having an image is %v", layers, skip, f.Image != nil)
					}
					frames[i] = append(frames[i], out{now, crc32.ChecksumIEEE(f.H264)})
				})
			}
			if !slices.Equal(frames[0], frames[1]) || stats[0] != stats[1] || stats[0].Damaged == 0 {
				t.Errorf("%d layers, even %v: the runs differ, or concealed nothing: %+v", layers, even, stats)
			}
		}
	}
}

// The decoder has by then gone on by more pictures than it keeps.
func TestAPictureThatWaitsForItsTimeKeepsItsPixels(t *testing.T) {
	decoder, err := codec.NewDecoder()
	check(t, err)
	defer decoder.Close()
	stats := lossyRun(t, sender.Config{Rate: 300_000, Latency: 2 * second}, receiver.Config{Even: true}, func(f *receiver.Frame, _ time.Duration) {
		want, err := decoder.Decode(f.H264)
		if check(t, err); !picture.Equal(f.Image, want) {
			t.Fatalf("frame %d is not its H264, decoded", f.Number)
		}
	})
	if stats.Frames < 30 || stats.Latency < 600*ms {
		t.Errorf("%d frames came out, the last after %v", stats.Frames, stats.Latency)
	}
}
