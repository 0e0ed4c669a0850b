package layers

import (
	"image"
	"log/slog"
	"math/rand/v2"
	"slices"
	"testing"

	"tightrope/internal/app/source/scene"
	"tightrope/internal/media"
	"tightrope/internal/study"
	"tightrope/internal/video/picture"
	"tightrope/sender/internal/coder"
	"tightrope/sender/internal/job"
	"tightrope/xlayer"
)

func briefAt(frame int64, rate media.Bitrate) *job.Brief {
	return &job.Brief{
		Frame: frame, Interval: 0.1, Limit: 0.2, Fullness: 1, Horizon: 2, CanInherit: true,
		Routes: []job.Route{{Paths: 1}}, Paths: []job.Path{{Rate: rate, Limit: 1e5}},
		Problem: xlayer.Problem{Links: []xlayer.Link{{TimePerByte: xlayer.Seconds(rate.Seconds(1))}}, TimeBudget: 0.1, MaxPayload: 1000, Payloads: []int{1000}, Overhead: 60},
	}
}

func TestAStarvedStreamShrinksUnlessItIsText(t *testing.T) {
	format := media.Format{Width: 192, Height: 96, Rate: media.Ratio{Num: 10, Den: 1}}
	for _, text := range []bool{false, true} {
		base, err := coder.New(coder.Config{Format: format, Reach: 2, Tracer: &study.Tracer{}, Log: slog.New(slog.DiscardHandler)})
		if err != nil {
			t.Fatal(err)
		}
		layered := New(base, Config{Grid: Grid{2, 2}, Menu: study.Menu{LayerQP: 50}, Tracer: &study.Tracer{}})
		img, random := picture.New(format.Width, format.Height), rand.New(rand.NewPCG(1, 1))
		for frame := range int64(30) {
			if scene.New(format).Draw(img, int(frame)); text {
				for i := range img.Y {
					img.Y[i] = 255 * byte(random.IntN(2))
				}
			}
			brief := briefAt(frame, 2e6)
			source, err := layered.Admit(img, brief)
			if err == nil {
				_, err = layered.Code(source, brief)
			}
			if err != nil {
				t.Fatal(err)
			}
		}
		if width := base.Params().Width; text != (width == format.Width) {
			t.Errorf("text %v: the width is %d", text, width)
		}
		layered.Close()
	}
}

func TestEachFrameHasItsLevelAndItsLayers(t *testing.T) {
	format := media.Format{Width: 96, Height: 64, Rate: media.Ratio{Num: 10, Den: 1}}
	for _, c := range []struct {
		name     string
		grid     Grid
		skipped  int64
		openLoop bool
		levels   []int
		blocks   int
	}{
		{name: "three levels", grid: Grid{3, 1}, levels: []int{0, 2, 1, 2, 0, 2, 1, 2, 0}, blocks: 1},
		{name: "a skipped anchor passes to the next", grid: Grid{3, 1}, skipped: 4, levels: []int{0, 2, 1, 2, 0, 1, 2, 0}, blocks: 1},
		{name: "three qualities", grid: Grid{2, 3}, levels: []int{0, 1, 0, 1, 0, 1, 0, 1, 0}, blocks: 3},
		{name: "only the base for a stock player", grid: Grid{2, 3}, openLoop: true, levels: []int{0, 1, 0, 1, 0, 1, 0, 1, 0}, blocks: 1},
	} {
		var levels []int
		tracer := &study.Tracer{OnLayer: func(_ int64, level, quality int, _ *image.YCbCr) {
			if quality == 0 {
				levels = append(levels, level)
			}
		}}
		base, err := coder.New(coder.Config{Format: format, Reach: c.grid.Period(), Tracer: tracer, Log: slog.New(slog.DiscardHandler)})
		if err != nil {
			t.Fatal(err)
		}
		layered, drawing, img := New(base, Config{Grid: c.grid, Tracer: tracer}), scene.New(format), picture.New(96, 64)
		var result job.Result
		for frame := range int64(9) {
			drawing.Draw(img, int(frame))
			brief := briefAt(frame, 2e6)
			brief.Skip, brief.OpenLoop = frame > 0 && frame == c.skipped, c.openLoop
			source, err := layered.Admit(img, brief)
			if source != nil {
				result, err = layered.Code(source, brief)
			}
			if err != nil {
				t.Fatal(err)
			}
		}
		layered.Close()
		if !slices.Equal(levels, c.levels) || len(result.Blocks) != c.blocks || result.Blocks[0].TopQuality != c.blocks-1 {
			t.Errorf("%s: levels %v, and %d blocks in the last frame", c.name, levels, len(result.Blocks))
		}
	}
}
