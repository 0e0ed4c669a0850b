package sim_test

import (
	"image"
	"log/slog"
	"slices"
	"testing"
	"time"

	"tightrope/internal/app/source"
	"tightrope/internal/lab/sim"
	"tightrope/internal/media"
	"tightrope/internal/study"
	"tightrope/netem"
	"tightrope/sender"
)

// spend streams a clip for twelve seconds, shows watch the frames after the first three, and returns the share of the link used.
func spend(t *testing.T, clip *sim.Clip, link netem.Impairments, watch func(study.Frame)) float64 {
	t.Helper()
	options := &study.Options{Menu: study.Menu{Preset: "veryfast"}}
	options.OnFrame = func(f study.Frame) {
		if f.Number >= 90 && !f.Key {
			watch(f)
		}
	}
	config := sender.Config{Latency: 200 * ms, Seed: 1, Study: options, Logger: slog.New(slog.DiscardHandler)}
	run, err := sim.Link{Clip: clip, Frames: 360, Sender: config, Paths: []netem.Config{bothWays(link)}, Encoding: 8 * ms}.Start()
	if err != nil {
		t.Fatal(err)
	}
	defer run.Close()
	finish(t, &meteredRun{Run: run})
	return float64(8*run.World.Paths[0].Stats().Forward.SentBytes) / 12 / float64(link.Rate)
}

func calmScene(t *testing.T) *sim.Clip {
	t.Helper()
	clip, err := sim.LoadClip(t.Context(), "test", source.Options{Frames: 90, Size: image.Pt(320, 192)})
	if err != nil {
		t.Fatal(err)
	}
	return clip
}

func TestALossyLinkIsFilledByACalmSceneAndByABusyOne(t *testing.T) {
	for name, clip := range map[string]*sim.Clip{"calm": calmScene(t), "busy": noisyScene(160, 128, 30, 5)} {
		if share := spend(t, clip, netem.Impairments{Rate: 400_000, Delay: 25 * ms, Loss: 0.01}, func(study.Frame) {}); share < 0.92 {
			t.Errorf("%s: %.2f of the link", name, share)
		}
	}
}

func TestOnlyACalmSceneHasAnchors(t *testing.T) {
	for calm, clip := range map[bool]*sim.Clip{true: calmScene(t), false: noisyScene(160, 128, 30, 7)} {
		anchors := 0
		spend(t, clip, netem.Impairments{Rate: 500_000, Delay: 25 * ms}, func(f study.Frame) {
			if f.Problem.TimeBudget > 1.4/30 {
				anchors++
			}
		})
		if calm && anchors < 20 || !calm && anchors > 5 {
			t.Errorf("calm %t: %d of 270 frames have a far larger budget", calm, anchors)
		}
	}
}

func TestPredictionIsTakenUpAgainAfterAFallInRate(t *testing.T) {
	for _, low := range []int{150_000, 250_000, 400_000} {
		run, longest := 0, 0
		link := netem.Impairments{Rates: []int{2_000_000, low}, Step: 2 * time.Second, Delay: 20 * ms, Loss: 0.02}
		spend(t, noisyScene(160, 128, 30, 5), link, func(f study.Frame) {
			if run++; slices.ContainsFunc(f.Modes, func(m media.Mode) bool { return m != media.ModeIntra }) {
				run = 0
			}
			longest = max(longest, run)
		})
		if longest > 8 {
			t.Errorf("at %d bit/s, %d frames in a row are intra", low, longest)
		}
	}
}

func TestAThinStreamIsNotCutIntoSlices(t *testing.T) {
	spend(t, calmScene(t), netem.Impairments{Rate: 90_000, Delay: 25 * ms, Loss: 0.05}, func(f study.Frame) {
		if len(f.Modes) > 1 {
			t.Fatalf("frame %d has %d slices", f.Number, len(f.Modes))
		}
	})
}
