package experiment

import (
	"cmp"
	"time"

	"tightrope/internal/lab/sim"
	"tightrope/internal/study"
	"tightrope/netem"
	"tightrope/sender"
)

// Link is a user's own question: the live sender over one path, played evenly.
func Link(config sender.Config, path netem.Config) Experiment {
	return Experiment{Name: "link", Cases: []Case{{Setting: "link", System: "tightrope", Run: func(t Trial) (Result, error) {
		run, err := startLive(t, config, path, 0)
		if err != nil {
			return Result{}, err
		}
		defer run.Close()
		return run.finish()
	}}}}
}

// liveRun is the live sender under way.
type liveRun struct {
	*sim.Run
	trial Trial
	audit *audit
}

// startLive scores the frames from first on.
func startLive(t Trial, config sender.Config, path netem.Config, first int) (_ liveRun, err error) {
	run, options := liveRun{trial: t, audit: newAudit(t, first)}, *cmp.Or(config.Study, &study.Options{})
	watch := options.OnFrame
	options.OnFrame = func(frame study.Frame) {
		if run.audit.onPlan(frame); watch != nil {
			watch(frame)
		}
	}
	config.Seed, path.Seed, config.Study = t.Seed, t.Seed, &options
	if run.Run, err = (sim.Link{Clip: t.Clip, Frames: t.Frames, Sender: config, Paths: []netem.Config{path}, Even: true, Paired: true}).Start(); err == nil {
		run.audit.watch(run.Run)
	}
	return run, err
}

func (run liveRun) finish() (Result, error) {
	if err := run.Finish(); err != nil {
		return Result{}, err
	}
	t := run.trial
	score, sent, path := run.Screen.Score(int(run.audit.first), t.Frames), run.Sender.Stats(), run.World.Paths[0].Stats()
	seconds := float64(t.Frames) * t.Clip.Format.Interval().Seconds()
	kilobits := func(bytes int64) float64 { return 8 * float64(bytes) / 1000 / seconds }
	result := Result{PSNR: score.PSNR, MSE: score.MSE, Audit: run.audit.result(), Extra: []Column{
		{"latency_ms", float64(score.Latency) / float64(time.Millisecond)},
		{"frozen_pct", 100 * score.Frozen},
		{"video_kbps", kilobits(sent.VideoBytes)},
		{"parity_kbps", kilobits(sent.ParityBytes)},
		{"resent_kbps", kilobits(sent.ResentBytes)},
		{"lost_pct", 100 * float64(path.Forward.Sent+path.Forward.Duplicated-path.Forward.Delivered) / float64(max(1, path.Forward.Sent))},
		{"misses", float64(sent.Misses)},
	}}
	if len(path.Options) > 0 {
		result.Extra = append(result.Extra, Column{"airtime", path.Airtime.Seconds() / seconds}, Column{"cost_per_s", float64(path.Cost) / seconds})
	}
	result.Extra = append(result.Extra, Column{"psnr_p5_db", score.Worst}, Column{"judder_ms", float64(score.Judder) / float64(time.Millisecond)})
	return result, nil
}
