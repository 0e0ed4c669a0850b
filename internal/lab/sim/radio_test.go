package sim_test

import (
	"testing"
	"time"

	"tightrope/internal/lab/sim"
	"tightrope/internal/study"
	"tightrope/netem"
	"tightrope/receiver"
	"tightrope/sender"
	"tightrope/xlayer"
)

// The first frame is coded before any report, for a link many times as fast and with no bit errors.
func TestASlowMediumShowsItsFirstPictureSoon(t *testing.T) {
	const limit = 800 * time.Millisecond
	clip := noisyScene(352, 288, 8, 4)
	for _, medium := range []xlayer.Medium{
		{Kind: xlayer.RCPC, Rate: 200_000, SNR: 6}, {Kind: xlayer.BPSK, Rate: 225_000, SNR: 30}, {Kind: xlayer.DiffServ, Rate: 200_000},
	} {
		for seed := range uint64(4) {
			path := modem(0, 0, 20*time.Millisecond)
			path.Medium, path.Seed = medium, seed+1
			config := sender.Config{Latency: 150 * time.Millisecond, Seed: 1, Study: &study.Options{Menu: study.Menu{Preset: "superfast", Trials: 1}}}
			run, err := sim.Link{Clip: clip, Frames: 60, Sender: config, Paths: []netem.Config{path}}.Start()
			if err != nil {
				t.Fatal(err)
			}
			shown := false
			run.OnFrame = func(*receiver.Frame, time.Duration) { shown = true }
			for err == nil && !shown && run.Now < limit {
				err = run.Run(run.Now + 50*time.Millisecond)
			}
			if run.Close(); err != nil || !shown {
				t.Errorf("%v, seed %d: no picture in %v: %v", medium.Kind, path.Seed, limit, err)
			}
		}
	}
}
