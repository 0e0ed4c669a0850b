package main

import (
	"cmp"
	"context"
	"fmt"
	"image"
	"io"
	"os"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"tightrope/internal/lab/score"
	"tightrope/internal/lab/sim"
	"tightrope/netem"
)

// link is a path, by default of linkRate, and the latency asked of it.
type link struct {
	name    string
	latency time.Duration
	// second says that it carries the second clip.
	second bool
	netem.Impairments
}

const linkRate, ms = 1_000_000, time.Millisecond

var links = []link{
	{"clean", 150 * ms, false, netem.Impairments{Delay: 20 * ms}},
	{"5% loss in bursts of 3", 120 * ms, false, netem.Impairments{Delay: 10 * ms, Loss: 0.05, Burst: 3}},
	{"4% loss", 180 * ms, false, netem.Impairments{Delay: 75 * ms, Loss: 0.04}},
	{"15% loss", 200 * ms, false, netem.Impairments{Delay: 35 * ms, Loss: 0.15}},
	{"2% loss", time.Second, false, netem.Impairments{Delay: 20 * ms, Loss: 0.02}},
	{"a policer of 20 kB", 150 * ms, true, netem.Impairments{Delay: 25 * ms, Bucket: 20_000, Police: true}},
	{"10 ms of jitter", 200 * ms, true, netem.Impairments{Delay: 25 * ms, TailJitter: 10 * ms}},
}

func (l link) path() netem.Config {
	forward, back := l.Impairments, l.Impairments
	forward.Rate, back.Rate, back.Bucket, back.Police = cmp.Or(l.Rate, linkRate), 0, 0, false
	return netem.Config{Forward: forward, Reverse: back, Seed: 1}
}

// warmUp is unscored, so that nobody is judged on its start.
const warmUp = 3 * time.Second

// contender starts its programs on a rig: first the one whose output consume takes, last the reader.
type contender func(r *rig, l link, consume func(io.Reader)) (done <-chan struct{}, err error)

// searches is how many peers' settings are tried at once. Each takes about a sixth of a core.
const searches = 3

func (b *bench) pictures(ctx context.Context) (err error) {
	clips := map[bool]*sim.Clip{}
	for second, input := range map[bool]string{false: b.input, true: b.second} {
		if clips[second], err = loadClip(ctx, input, image.Pt(352, 288), 300); err != nil {
			return err
		}
	}
	links := slices.DeleteFunc(slices.Clone(links), func(l link) bool { return !b.only.MatchString(l.name) })
	found := make([][]trial, len(links))
	group, searching := errgroup.WithContext(ctx)
	group.SetLimit(searches)
	for i, l := range links {
		if !b.peers {
			break
		}
		found[i] = make([]trial, len(transports))
		for j, transport := range transports {
			group.Go(func() (err error) {
				found[i][j], err = bestPeer(transport, func(p peer) (score.Score, error) { return b.score(searching, clips[l.second], l, p.start) })
				return err
			})
		}
	}
	if err := group.Wait(); err != nil {
		return err
	}
	fmt.Print("Mean PSNR and its fifth percentile in dB, and judder in ms.\n\n")
	heading("Clip", "Link, 1 Mbit/s", "Delay", "Latency", "Tightrope", "SRT", "its best setting", "RIST", "its best setting")
	for i, l := range links {
		ours, err := b.score(ctx, clips[l.second], l, b.tightrope)
		if err != nil {
			return err
		}
		cells := []string{map[bool]string{false: "first", true: "second"}[l.second], l.name, l.Delay.String(), l.latency.String(), figures(ours)}
		for _, best := range found[i] {
			// The search shared the machine, so its winner runs again alone, and keeps the better score.
			alone, err := b.score(ctx, clips[l.second], l, best.start)
			if err != nil {
				return err
			} else if alone.PSNR > best.PSNR {
				best.Score = alone
			}
			cells = append(cells, figures(best.Score), best.String())
		}
		row(cells...)
	}
	return nil
}

func figures(s score.Score) string {
	return fmt.Sprintf("%.1f, %.1f, %d", s.PSNR, s.Worst, s.Judder.Round(ms).Milliseconds())
}

func (b *bench) tightrope(r *rig, l link, consume func(io.Reader)) (<-chan struct{}, error) {
	_, done, err := r.startWriter(consume, b.binary, "recv", "--listen", r.far, "-o", "-")
	if err == nil {
		_, err = r.startReader(b.binary, "send", "-i", "-", "--latency", l.latency.String(), r.near)
	}
	return done, err
}

// score compares each source frame with the likest picture that was on screen between its capture and its deadline.
func (b *bench) score(ctx context.Context, clip *sim.Clip, l link, start contender) (score.Score, error) {
	// Handshakes are spared the loss.
	lossless := l
	lossless.Loss = 0
	r, err := b.newRig(ctx, lossless.path())
	if err != nil {
		return score.Score{}, err
	}
	var seen []sighting
	interval := clip.Format.Interval()
	first, end := int(warmUp/interval), int((warmUp+b.length)/interval)
	done, err := start(r, l, func(output io.Reader) { seen = watch(output, clip.Frames[0].Rect.Size()) })
	began := time.Now()
	if err == nil {
		err = r.play(clip, end+int(l.latency/interval)+5, began, func(frame int) {
			if frame == frameRate {
				_ = r.relay.Reconfigure(l.path()) // as valid as the first
			}
		})
	}
	r.close()
	if err != nil {
		return score.Score{}, err
	}
	<-done
	// Scoring waits until now, so as to take no time from the programs.
	screen := score.NewScreen(clip.Frame, end, 0, interval, l.latency)
	for _, s := range seen {
		screen.ShowUnnumbered(s.image, s.at.Sub(began))
	}
	screen.Finish()
	result := screen.Score(first, end)
	if b.verbose {
		fmt.Fprintf(os.Stderr, "%s: %s\n", l.name, figures(result))
	}
	return result, nil
}
