package main

import (
	"context"
	"errors"
	"fmt"
	"image"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"tightrope/internal/app/ffmpeg"
	"tightrope/internal/lab/sim"
	"tightrope/internal/study"
	"tightrope/netem"
	"tightrope/sender"
)

var hd, fullHD = image.Pt(1280, 720), image.Pt(1920, 1080)

const (
	hdRate = 3_000_000
	// hdPreset is both sides', and hdEffort the sender's level that has it.
	hdPreset, hdEffort = "veryfast", 1
)

// rateFor gives every size the same bits a pixel.
func rateFor(size image.Point) int { return int(hdRate * float64(size.X*size.Y) / float64(hd.X*hd.Y)) }

func hdLink(rate int, loss float64) link {
	return link{latency: 200 * ms, Impairments: netem.Impairments{Rate: 2 * rate, Delay: 30 * ms, Loss: loss}}
}

// load is what one program took over a run.
type load struct {
	cpu time.Duration
	// The resident memory in MB: half way, at the end and at most.
	middle, last, peak float64
}

// ends is a run of our two programs. Frames is how many pictures were sent: a sender that is short of time drops some.
type ends struct {
	sending, receiving load
	log                journal
	frames             int
}

func figure(value float64) string { return fmt.Sprintf("%.2f", value) }

func (b *bench) costs(ctx context.Context) error {
	clip, err := loadClip(ctx, b.input, hd, 300)
	if err != nil {
		return err
	}
	folder, err := os.MkdirTemp("", "tightrope-bench")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(folder) }()
	frames := int(3 * b.length / clip.Format.Interval())

	x264, err := b.bareEncoder(ctx, clip, frames)
	if err != nil {
		return err
	}
	heading("Cost at 720p30, 3 Mbit/s, "+hdPreset+", one thread", "Ours, ms a frame", "Peer, ms a frame", "Ratio", "Target")
	ratio := func(name string, ours, peer time.Duration, target string) {
		row(name, figure(ours.Seconds()*1000), figure(peer.Seconds()*1000), figure(float64(ours)/float64(peer)), target)
	}
	encoding := x264.cpu / time.Duration(frames)
	var lossy *ends
	var stream string
	for i, c := range []struct {
		name, target string
		loss         float64
	}{{"clean link", "1.3 or less", 0}, {"5% loss", "1.45 or less", 0.05}} {
		stream = filepath.Join(folder, fmt.Sprint(i, ".h264"))
		if lossy, err = b.bothEnds(ctx, clip, frames, c.loss, stream, "--effort", fmt.Sprint(hdEffort), "--threads", "1"); err != nil {
			return err
		}
		if err := lossy.log.keptTo(pinnedSetup(hd, 1)); err != nil {
			return err
		}
		ratio("Sender over x264, "+c.name, lossy.sending.cpu/time.Duration(lossy.frames), encoding, c.target)
	}
	ffmpeg, err := b.bareDecoder(ctx, stream)
	if err != nil {
		return err
	}
	ratio("Receiver over ffmpeg, 5% loss", lossy.receiving.cpu/time.Duration(lossy.frames), ffmpeg/time.Duration(lossy.frames), "1.2 or less")
	// Small packets multiply the count where a higher rate cannot, as a clip has only so much detail.
	for _, c := range []struct{ rate, mtu int }{{hdRate, 1200}, {3 * hdRate, 400}} {
		const timed = 150
		took, err := simulate(clip, timed, c.rate, c.mtu)
		if err != nil {
			return err
		}
		ratio(fmt.Sprintf("Solver over x264, 5%% loss, %d packets a frame", took.packets/timed), took.solving/timed, encoding, "0.1 or less")
	}
	return nil
}

// memory leaves effort and threads to the sender, which then takes the most.
func (b *bench) memory(ctx context.Context) error {
	heading("Memory at 5% loss, MB", "Half way", "At the end", "At most", "Target", "Ended at")
	for _, c := range []struct {
		size    image.Point
		targets [2]string
	}{{hd, [2]string{"200", "100"}}, {fullHD, [2]string{"330", "160"}}} {
		clip, err := loadClip(ctx, b.input, c.size, 150)
		if err != nil {
			return err
		}
		run, err := b.bothEnds(ctx, clip, int(3*b.length/clip.Format.Interval()), 0.05, "")
		if err != nil {
			return err
		}
		setups, _ := run.log.read()
		for i, l := range []load{run.sending, run.receiving} {
			row(fmt.Sprintf("%s at %dp", []string{"Sender", "Receiver"}[i], c.size.Y), fmt.Sprintf("%.0f", l.middle), fmt.Sprintf("%.0f", l.last),
				fmt.Sprintf("%.0f", l.peak), c.targets[i], []string{setups[len(setups)-1].String(), ""}[i])
		}
	}
	return nil
}

// measure plays the clip and returns what each program took.
func (r *rig) measure(clip *sim.Clip, frames int, programs ...*exec.Cmd) ([]load, error) {
	loads := make([]load, len(programs))
	var failed error
	sample := func(into func(*load) *float64) {
		for i, program := range programs {
			var err error
			l := &loads[i]
			l.cpu, *into(l), l.peak, err = usage(program)
			failed = errors.Join(failed, err)
		}
	}
	err := r.play(clip, frames, time.Now(), func(frame int) {
		if frame == frames/2 {
			sample(func(l *load) *float64 { return &l.middle })
		}
	})
	time.Sleep(settle)
	sample(func(l *load) *float64 { return &l.last })
	return loads, errors.Join(err, failed)
}

// bareEncoder gets its pictures as the sender does, in real time through a pipe.
func (b *bench) bareEncoder(ctx context.Context, clip *sim.Clip, frames int) (load, error) {
	r, err := b.newRig(ctx, netem.Config{})
	if err != nil {
		return load{}, err
	}
	defer r.close()
	kbps := fmt.Sprint(hdRate / 1000)
	x264, err := r.startReader("x264", "--quiet", "--threads", "1", "--preset", hdPreset, "--tune", "psnr,zerolatency", "--keyint", "infinite",
		"--bitrate", kbps, "--vbv-maxrate", kbps, "--vbv-bufsize", fmt.Sprint(hdRate/10_000), "--demuxer", "y4m", "-o", os.DevNull, "-")
	if err != nil {
		return load{}, err
	}
	loads, err := r.measure(clip, frames, x264)
	return loads[0], err
}

// bothEnds may also record the repaired stream, which is counted against the receiver.
func (b *bench) bothEnds(ctx context.Context, clip *sim.Clip, frames int, loss float64, record string, flags ...string) (*ends, error) {
	rate := rateFor(clip.Frames[0].Rect.Size())
	l := hdLink(rate, loss)
	r, err := b.newRig(ctx, l.path())
	if err != nil {
		return nil, err
	}
	defer r.close()
	words := []string{b.binary, "recv", "--listen", r.far, "-o", "-"}
	if record != "" {
		words = append(words, "-o", record)
	}
	recv, _, err := r.startWriter(discard, words...)
	if err != nil {
		return nil, err
	}
	run := &ends{}
	r.stderr = &run.log
	send, err := r.startReader(append([]string{b.binary, "send", r.near, "-i", "-", "--rate", fmt.Sprint(rate/1000, "k"),
		"--latency", l.latency.String(), "-v", "--status", "json", "--status-interval", "1h"}, flags...)...)
	if err != nil {
		return nil, err
	}
	loads, err := r.measure(clip, frames, send, recv)
	// At the end of its input the sender logs its totals.
	if err = errors.Join(err, r.input.Close(), send.Wait()); err == nil {
		run.sending, run.receiving = loads[0], loads[1]
		if _, run.frames = run.log.read(); run.frames == 0 {
			err = errors.New("the sender sent nothing")
		}
	}
	if err != nil {
		return nil, fmt.Errorf("%w\n%s", err, run.log.Bytes())
	}
	return run, nil
}

// bareDecoder works as the receiver does: in real time, writing Y4M to a pipe and the stream to a file.
func (b *bench) bareDecoder(ctx context.Context, stream string) (time.Duration, error) {
	r, err := b.newRig(ctx, netem.Config{})
	if err != nil {
		return 0, err
	}
	defer r.close()
	decoder, done, err := r.startWriter(discard, "ffmpeg", "-v", "error", "-re", "-threads", "1", "-i", stream, ffmpeg.SyncFlag(), "passthrough", "-f", "yuv4mpegpipe", "-",
		"-c", "copy", stream+".h264")
	if err != nil {
		return 0, err
	}
	<-done
	err = decoder.Wait()
	return decoder.ProcessState.UserTime() + decoder.ProcessState.SystemTime(), err
}

// timing is the real time that a simulated run took, in all and in the solver.
type timing struct {
	total, solving time.Duration
	packets        int64
}

// simulate runs a link with 5% loss in virtual time.
func simulate(clip *sim.Clip, frames, rate, mtu int) (took timing, err error) {
	options := &study.Options{Menu: study.Menu{Preset: hdPreset, Trials: 2}, Tracer: study.Tracer{OnSolve: func() func() {
		start := time.Now()
		return func() { took.solving += time.Since(start) }
	}}}
	// The path is too long for resends, so that the solver has parity to weigh.
	l := link{Impairments: netem.Impairments{Rate: 2 * rate, Delay: 80 * ms, Loss: 0.05}}
	config := sender.Config{Rate: rate, MTU: mtu, Latency: 200 * time.Millisecond, Seed: 1, Study: options}
	run, err := sim.Link{Clip: clip, Frames: frames, Sender: config, Paths: []netem.Config{l.path()}}.Start()
	if err != nil {
		return took, err
	}
	defer run.Close()
	run.OnFrame = nil
	start := time.Now()
	err = run.Finish()
	took.total, took.packets = time.Since(start), run.World.Paths[0].Stats().Forward.Sent
	return took, err
}

// scaling times both ends at three sizes, with the same preset and bits a pixel.
func (b *bench) scaling(ctx context.Context) error {
	heading("Both ends at 5% loss", "ms a frame", "ns a pixel")
	for _, size := range []image.Point{{352, 288}, hd, fullHD} {
		const frames = 120
		clip, err := loadClip(ctx, b.input, size, frames)
		if err != nil {
			return err
		}
		pixels := size.X * size.Y
		took, err := simulate(clip, frames, rateFor(size), 1200)
		if err != nil {
			return err
		}
		row(fmt.Sprint(size.X, "x", size.Y), fmt.Sprintf("%.1f", took.total.Seconds()*1000/frames), fmt.Sprintf("%.1f", float64(took.total)/frames/float64(pixels)))
	}
	return nil
}
