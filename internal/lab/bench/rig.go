package main

import (
	"context"
	"errors"
	"fmt"
	"image"
	"io"
	"net"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"time"

	"tightrope/internal/app/pipe"
	"tightrope/internal/lab/sim"
	"tightrope/internal/video/picture"
	"tightrope/internal/video/y4m"
	"tightrope/netem"
)

// rig is some programs round a relay. One reads Y4M as from a camera, and one may write Y4M.
type rig struct {
	ctx    context.Context
	cancel context.CancelFunc
	// stderr, if set, takes the messages of the programs that are started from now on.
	stderr io.Writer
	relay  *netem.Relay
	// near is where the sending side sends, and far where the receiving side listens.
	near, far string
	programs  []*exec.Cmd
	input     *os.File
}

// settle lets a program open its sockets, and a transport shake hands.
const settle = 400 * time.Millisecond

func (b *bench) newRig(ctx context.Context, path netem.Config) (*rig, error) {
	far, err := freeAddress()
	if err != nil {
		return nil, err
	}
	r := &rig{far: far}
	if b.verbose {
		r.stderr = os.Stderr
	}
	if r.relay, err = netem.NewRelay(netem.RelayConfig{Listen: "127.0.0.1:0", To: far, Path: path}); err != nil {
		return nil, err
	}
	r.near = r.relay.Addr().String()
	r.ctx, r.cancel = context.WithCancel(ctx)
	return r, nil
}

func freeAddress() (string, error) {
	conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return "", err
	}
	return conn.LocalAddr().String(), conn.Close()
}

func (r *rig) close() {
	r.cancel()
	for _, program := range r.programs {
		// They were killed, so their status says nothing.
		_ = program.Wait()
	}
	_, _ = r.relay.Close(), r.input.Close()
}

func (r *rig) start(stdin, stdout *os.File, words ...string) (*exec.Cmd, error) {
	program := exec.CommandContext(r.ctx, words[0], words[1:]...) //nolint:gosec // the programs are ours to name
	if stdin != nil {
		program.Stdin = stdin
	}
	if stdout != nil {
		program.Stdout = stdout
	}
	program.Stderr = r.stderr
	if err := program.Start(); err != nil {
		return nil, err
	}
	r.programs = append(r.programs, program)
	time.Sleep(settle)
	return program, nil
}

// startReader starts the program that play feeds.
func (r *rig) startReader(words ...string) (*exec.Cmd, error) {
	theirs, ours, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	pipe.Enlarge(ours)
	r.input = ours
	program, err := r.start(theirs, nil, words...)
	return program, errors.Join(err, theirs.Close())
}

// startWriter starts a program, and has another goroutine consume its standard output.
func (r *rig) startWriter(consume func(io.Reader), words ...string) (*exec.Cmd, <-chan struct{}, error) {
	ours, theirs, err := os.Pipe()
	if err != nil {
		return nil, nil, err
	}
	pipe.Enlarge(theirs)
	done := make(chan struct{})
	go func() {
		defer close(done)
		consume(ours)
		_ = ours.Close()
	}()
	program, err := r.start(nil, theirs, words...)
	return program, done, errors.Join(err, theirs.Close())
}

func discard(output io.Reader) { _, _ = io.Copy(io.Discard, output) }

// play feeds frames in real time from start, and calls tick after each.
func (r *rig) play(clip *sim.Clip, frames int, start time.Time, tick func(frame int)) error {
	writer := y4m.NewWriter(r.input, clip.Format)
	for frame := range frames {
		time.Sleep(time.Until(start.Add(time.Duration(frame) * clip.Format.Interval())))
		if err := errors.Join(r.ctx.Err(), writer.Write(clip.Frame(frame))); err != nil {
			return fmt.Errorf("feeding %s: %w", r.programs[len(r.programs)-1].Path, err)
		}
		if tick != nil {
			tick(frame)
		}
	}
	return nil
}

// sighting is a picture as it left a receiver.
type sighting struct {
	at    time.Time
	image *image.YCbCr
}

func watch(output io.Reader, size image.Point) (seen []sighting) {
	reader, err := y4m.NewReader(output)
	for err == nil {
		img := picture.New(size.X, size.Y)
		if err = reader.Read(img); err == nil {
			seen = append(seen, sighting{time.Now(), img})
		}
	}
	return seen
}

// usage returns a running program's processor time and its resident memory, now and at most, in MB.
func usage(program *exec.Cmd) (cpu time.Duration, resident, peak float64, err error) {
	folder := fmt.Sprint("/proc/", program.Process.Pid)
	stat, err := os.ReadFile(folder + "/stat") //nolint:gosec // a path of our own making
	if err != nil {
		return 0, 0, 0, fmt.Errorf("measuring costs needs Linux's /proc: %w", err)
	}
	// User and system time are the 14th and 15th fields, in hundredths of a second.
	for _, field := range strings.Fields(string(stat))[13:15] {
		ticks, _ := strconv.Atoi(field)
		cpu += time.Duration(ticks) * 10 * time.Millisecond
	}
	status, err := os.ReadFile(folder + "/status") //nolint:gosec // as above
	for line := range strings.Lines(string(status)) {
		_, _ = fmt.Sscanf(line, "VmRSS: %f", &resident)
		_, _ = fmt.Sscanf(line, "VmHWM: %f", &peak)
	}
	return cpu, resident * 1024 / 1e6, peak * 1024 / 1e6, err
}
