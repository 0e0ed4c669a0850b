package main

import (
	"context"
	"errors"
	"fmt"
	"image"
	"log/slog"
	"slices"
	"time"

	"tightrope/internal/lab/sim"
	"tightrope/netem"
	"tightrope/sender"
)

// threads compares two threads with one, on a clean link.
func (b *bench) threads(ctx context.Context) error {
	heading("Two threads against one, at "+hdPreset, "Two", "One", "Result", "Target")
	for _, size := range []image.Point{hd, fullHD} {
		const frames, unscored = 180, 30
		clip, err := loadClip(ctx, b.input, size, frames)
		if err != nil {
			return err
		}
		sides := [2]*timedRun{}
		for i := range sides {
			if sides[i], err = startTimed(clip, frames, i+1); err != nil {
				return err
			}
			defer sides[i].Close()
		}
		// The two take turns, so that a busy moment strikes both, and rest in between as a live sender does.
		for frame := range frames {
			for _, side := range sides {
				time.Sleep(clip.Format.Interval() / 3)
				err = errors.Join(err, side.Run.Run(side.Screen.Captured(frame+1)-1))
			}
		}
		var took, psnr [2]float64
		for i, side := range sides {
			if err = errors.Join(err, side.Finish(), side.log.keptTo(pinnedSetup(size, i+1))); err != nil {
				return err
			}
			times := slices.Sorted(slices.Values(side.times[unscored:]))
			took[i], psnr[i] = times[len(times)/2].Seconds()*1000, side.Screen.Score(unscored, frames).PSNR
		}
		row(fmt.Sprintf("Picture to last slice at %dp, median ms", size.Y), figure(took[1]), figure(took[0]), figure(took[1]/took[0]), "0.65 or less")
		row(fmt.Sprintf("PSNR at %dp, and dB lost", size.Y), figure(psnr[1]), figure(psnr[0]), figure(psnr[0]-psnr[1]), "0.2 or less")
	}
	return nil
}

// timedRun has the real time from each picture to its first packet, which follows its last slice.
type timedRun struct {
	*sim.Run
	log   journal
	times []time.Duration
}

func startTimed(clip *sim.Clip, frames, threads int) (_ *timedRun, err error) {
	t, rate := &timedRun{}, rateFor(clip.Frames[0].Rect.Size())
	l := hdLink(rate, 0)
	log := slog.New(slog.NewJSONHandler(&t.log, &slog.HandlerOptions{Level: slog.LevelDebug}))
	config := sender.Config{Rate: rate, Latency: l.latency, Effort: new(hdEffort), Threads: threads, Seed: 1, Logger: log}
	if t.Run, err = (sim.Link{Clip: clip, Frames: frames, Sender: config, Paths: []netem.Config{l.path()}}).Start(); err != nil {
		return nil, err
	}
	var given time.Time
	next := t.Picture
	t.Picture = func(frame int) *image.YCbCr {
		given = time.Now()
		return next(frame)
	}
	t.Forward = func(sender.Packet, time.Duration) bool {
		if len(t.times) < min(t.Frame, frames) {
			t.times = append(t.times, time.Since(given))
		}
		return true
	}
	return t, nil
}
