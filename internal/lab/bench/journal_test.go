package main

import (
	"image"
	"io"
	"log/slog"
	"testing"

	"tightrope/internal/app/source/scene"
	"tightrope/internal/video/picture"
	"tightrope/sender"
)

func TestASenderOffThePeersPresetIsCaught(t *testing.T) {
	size := image.Pt(64, 48)
	encode := func(log io.Writer, effort int) {
		format := sender.Format{Width: size.X, Height: size.Y, Rate: sender.Ratio{Num: frameRate, Den: 1}}
		logger := slog.New(slog.NewJSONHandler(log, &slog.HandlerOptions{Level: slog.LevelDebug}))
		s, err := sender.New(sender.Config{Format: format, Effort: &effort, Logger: logger})
		if err != nil {
			t.Fatal(err)
		}
		defer s.Close()
		img := picture.New(size.X, size.Y)
		scene.New(format).Draw(img, 0)
		if err := s.Encode(img, 0, 0); err != nil {
			t.Fatal(err)
		}
	}
	for name, c := range map[string]struct {
		efforts []int
		same    bool
	}{"pinned": {[]int{hdEffort}, true}, "quicker": {[]int{0}, false}, "sinking": {[]int{hdEffort, 0}, false}, "silent": {nil, false}} {
		var j journal
		for _, effort := range c.efforts {
			encode(&j, effort)
		}
		if err := j.keptTo(pinnedSetup(size, 1)); (err == nil) != c.same {
			t.Errorf("%s: %v", name, err)
		}
	}
}
