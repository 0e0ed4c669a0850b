package sim_test

import (
	"bytes"
	"flag"
	"fmt"
	"image"
	"math/rand/v2"
	"os/exec"
	"slices"
	"testing"
	"time"

	"tightrope/internal/app/source"
	"tightrope/internal/lab/sim"
	"tightrope/internal/study"
	"tightrope/internal/video/codec"
	"tightrope/internal/video/h264"
	"tightrope/internal/video/picture"
	"tightrope/netem"
	"tightrope/proto"
	"tightrope/receiver"
	"tightrope/sender"
	"tightrope/xlayer"
)

// layeredRun keeps the sender's picture of every layer, and what the receiver put out.
type layeredRun struct {
	*sim.Run
	levels map[int64]int
	// inheriting and keys count packets.
	inheriting, keys int
	sent             map[int64][]*image.YCbCr
	shown            map[int64]*image.YCbCr
	units            [][]byte
}

// sendLayers drops the packets that passes refuses.
func sendLayers(t *testing.T, config sender.Config, frames int, path netem.Config, passes func(p proto.Packet, level int) bool, edits ...func(*sim.Run)) *layeredRun {
	t.Helper()
	r := &layeredRun{levels: map[int64]int{}, sent: map[int64][]*image.YCbCr{}, shown: map[int64]*image.YCbCr{}}
	config.Latency, config.Seed, config.Study.Preset = bondLatency, 1, "superfast"
	config.Study.OnLayer = func(frame int64, level, _ int, img *image.YCbCr) {
		r.levels[frame], r.sent[frame] = level, append(r.sent[frame], img)
	}
	var err error
	if r.Run, err = (sim.Link{Clip: grainyClip(), Frames: frames, Sender: config, Paths: []netem.Config{path}}).Start(); err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	var wire proto.Codec
	r.Forward = func(packet sender.Packet, _ time.Duration) bool {
		p, err := wire.Parse(packet.Data)
		if p.Inherits {
			r.inheriting++
		} else if p.Key && p.Frame > 0 {
			r.keys++
		}
		return err == nil && (passes == nil || p.Kind == proto.Heartbeat || passes(p, r.levels[int64(p.Frame)]))
	}
	r.OnFrame = func(frame *receiver.Frame, now time.Duration) {
		r.Screen.Show(frame, now)
		r.shown[frame.Number], r.units = picture.Clone(frame.Image), append(r.units, slices.Clone(frame.H264))
	}
	for _, edit := range edits {
		edit(r.Run)
	}
	if err := r.Finish(); err != nil {
		t.Fatal(err)
	}
	return r
}

// wholeGrid has room for all 5 × 5 layers, and no reason to drop any.
func wholeGrid() sender.Config {
	return sender.Config{
		Rate: 20_000_000, TemporalLayers: 5, QualityLayers: 5,
		Study: &study.Options{Paper: true, Menu: study.Menu{NoResend: true, LayerQP: 32}, Oracle: study.Oracle{PathLoss: make([]xlayer.Gilbert, 1)}},
	}
}

func TestAnyClosedSetOfLayersDecodesWithoutDrift(t *testing.T) {
	const frames = 50
	clip := grainyClip()
	// A closed set has so many qualities at each temporal level, and no more than at the one below.
	sets := [][]int{{5, 5, 5, 5, 5}, {1, 1, 1, 1, 1}, {5, 0, 0, 0, 0}, {1, 0, 0, 0, 0}}
	for random := rand.New(rand.NewPCG(1, 1)); len(sets) < 10; {
		set := []int{1 + random.IntN(5), random.IntN(6), random.IntN(6), random.IntN(6), random.IntN(6)}
		slices.SortFunc(set, func(a, b int) int { return b - a })
		sets = append(sets, set)
	}
	for _, set := range sets {
		run := sendLayers(t, wholeGrid(), frames, modem(0, 0, 10*time.Millisecond), func(p proto.Packet, level int) bool { return int(p.Quality) < set[level] })
		for frame := int64(1); frame < frames; frame++ {
			level, sent := run.levels[frame], run.sent[frame]
			if len(sent) != 5 || frame%16 == 0 != (level == 0) {
				t.Fatalf("frame %d has %d layers at level %d", frame, len(sent), level)
			}
			want := run.shown[frame-1]
			if set[level] > 0 {
				want = sent[set[level]-1]
			}
			// A picture with fewer layers than its references takes the rest of its detail from them.
			got, concealed := run.shown[frame], set[level] > 0 && set[level] < set[0]
			if got == nil || !concealed && !picture.Equal(got, want) || picture.PSNR(clip.Frame(int(frame)), got) < picture.PSNR(clip.Frame(int(frame)), want)-0.3 {
				t.Fatalf("set %v: frame %d falls short of the best picture that arrived", set, frame)
			}
		}
	}
}

func TestQualityLayersAreExactAgainAfterLossesWithNoKeyFrame(t *testing.T) {
	const lossy, mended, frames = 40, 55, 62
	radio := modem(600, 0, 30*time.Millisecond)
	radio.Medium = xlayer.Medium{Kind: xlayer.RCPC, SNR: 30}
	for _, c := range []struct {
		temporal, quality, sliceRows int
		path                         netem.Config
	}{{1, 2, 0, modem(700, 0, 30*time.Millisecond)}, {3, 3, 0, modem(700, 0, 30*time.Millisecond)}, {1, 3, 2, radio}} {
		config := sender.Config{Rate: 600_000, TemporalLayers: c.temporal, QualityLayers: c.quality, Study: &study.Options{Menu: study.Menu{NoResend: true, SliceRows: c.sliceRows}}}
		random := rand.New(rand.NewPCG(2, 2))
		run := sendLayers(t, config, frames, c.path, func(p proto.Packet, _ int) bool { return p.Frame < 5 || p.Frame >= lossy || random.Float64() > 0.25 })
		exact := func(from, to int64) (count int64) {
			for frame := from; frame < to; frame++ {
				if sent := run.sent[frame]; len(sent) == c.quality && picture.Equal(run.shown[frame], sent[len(sent)-1]) {
					count++
				} else if frame >= mended && len(sent) == c.quality {
					t.Errorf("%dx%d: frame %d is not the sender's", c.temporal, c.quality, frame)
				}
			}
			return count
		}
		if during, after := exact(5, lossy), exact(mended, frames); during > lossy*3/4 || after == 0 || run.keys > 0 || run.inheriting == 0 {
			t.Errorf("%dx%d: %d exact pictures among the losses and %d after, with %d packets of key frames and %d that inherit",
				c.temporal, c.quality, during, after, run.keys, run.inheriting)
		}
	}
}

func TestLayersInheritOnlyIfTheReceiverCanAndThenCostLess(t *testing.T) {
	const frames = 30
	released := func(run *sim.Run) {
		run.Backward = func(feedback receiver.Feedback, _ time.Duration) bool {
			feedback.Data[bytes.Index(feedback.Data, []byte("TRVD"))+8] &^= 16
			return true
		}
	}
	// Without grain, the detail lasts from frame to frame.
	smooth := func(run *sim.Run) {
		clip := noisyScene(128, 96, frames, 0)
		run.Picture = func(frame int) *image.YCbCr { return append(clip.Frames, nil)[frame] }
	}
	send := func(edits ...func(*sim.Run)) *layeredRun {
		config := wholeGrid()
		config.TemporalLayers, config.QualityLayers = 2, 3
		run := sendLayers(t, config, frames, modem(0, 0, 10*time.Millisecond), nil, edits...)
		for frame, sent := range run.sent {
			if !picture.Equal(run.shown[frame], sent[len(sent)-1]) {
				t.Errorf("frame %d is not the sender's", frame)
			}
		}
		return run
	}
	with, without := send(smooth), send(smooth, released)
	less, more := with.Sender.Stats().VideoBytes, without.Sender.Stats().VideoBytes
	if without.inheriting > 0 || less > more*9/10 {
		t.Errorf("%d bytes against %d, and %d packets that the receiver cannot decode", less, more, without.inheriting)
	}
}

func TestEachQualityLayerImprovesThePictureAndTheOutputsGetTheBest(t *testing.T) {
	clip, run := grainyClip(), sendLayers(t, wholeGrid(), 20, modem(0, 0, 10*time.Millisecond), nil)
	decoder, err := codec.NewDecoder()
	if err != nil {
		t.Fatal(err)
	}
	defer decoder.Close()
	for frame, unit := range run.units {
		best := 0.0
		for quality, img := range run.sent[int64(frame)] {
			psnr := picture.PSNR(clip.Frame(frame), img)
			if psnr <= best {
				t.Errorf("frame %d: layer %d gives %.2f dB on top of %.2f", frame, quality, psnr, best)
			}
			best = psnr
		}
		if out, err := decoder.Decode(unit); err != nil || frame > 0 && picture.PSNR(clip.Frame(frame), out) < best-0.5 {
			t.Fatalf("frame %d: the H.264 output is short of %.2f dB: %v", frame, best, err)
		}
	}
}

func TestTheBaseAloneIsStandardH264(t *testing.T) {
	const frames = 40
	var blocks [frames][][]byte
	run := sendLayers(t, wholeGrid(), frames, modem(0, 0, 10*time.Millisecond), func(p proto.Packet, _ int) bool {
		if p.Kind == proto.Media && p.Quality == 0 {
			blocks[p.Frame] = append(blocks[p.Frame], slices.Clone(p.Payload))
		}
		return true
	})
	var stream, want []byte
	for frame, payloads := range blocks {
		for _, unit := range proto.Join(payloads) {
			if kind := h264.Type(unit.NAL); kind == h264.TypeSlice || kind == h264.TypeIDR {
				base := run.sent[int64(frame)][0]
				want = slices.Concat(want, base.Y, base.Cb, base.Cr)
			}
			stream = append(append(stream, 0, 0, 0, 1), unit.NAL...)
		}
	}
	var messages bytes.Buffer
	ffmpeg := exec.CommandContext(t.Context(), "ffmpeg", "-v", "warning", "-f", "h264", "-i", "-", "-f", "rawvideo", "-")
	ffmpeg.Stdin, ffmpeg.Stderr = bytes.NewReader(stream), &messages
	got, err := ffmpeg.Output()
	if err != nil || messages.Len() > 0 || len(want) == 0 || !bytes.Equal(got, want) {
		t.Errorf("ffmpeg gives %d bytes for %d, equal %v: %v %s", len(got), len(want), bytes.Equal(got, want), err, &messages)
	}
}

func TestWithoutFeedbackOnlyTheBaseIsSent(t *testing.T) {
	path, media := modem(0, 0, 10*time.Millisecond), 0
	path.Reverse.Loss = 1
	sendLayers(t, sender.Config{TemporalLayers: 3, QualityLayers: 3, Study: &study.Options{}}, 40, path, func(p proto.Packet, _ int) bool {
		if media++; p.TopQuality > 0 {
			t.Fatalf("frame %d has quality layers, which would garble a stock player", p.Frame)
		}
		return true
	})
	if media < 40 {
		t.Errorf("only %d packets were sent", media)
	}
}

func TestEachWayOfProtectingLayersKeepsTheRateAndDeliversThemThroughLoss(t *testing.T) {
	const rate, frames = 600_000, 120
	radio := modem(rate/1000, 0, 30*time.Millisecond)
	radio.Medium = xlayer.Medium{Kind: xlayer.RCPC, SNR: 8}
	for _, c := range []struct {
		temporal, quality int
		path              netem.Config
	}{{1, 2, modem(700, 0.15, 90*time.Millisecond)}, {4, 1, modem(700, 0.15, 90*time.Millisecond)}, {3, 3, modem(700, 0.15, 90*time.Millisecond)}, {1, 4, radio}} {
		t.Run(fmt.Sprintf("%dx%d", c.temporal, c.quality), func(t *testing.T) {
			config := sender.Config{Rate: rate, TemporalLayers: c.temporal, QualityLayers: c.quality, Study: &study.Options{}}
			run, clip, good := sendLayers(t, config, frames, c.path, nil), grainyClip(), 0
			for frame := int64(frames / 2); frame < frames; frame++ {
				// A lost layer leaves a trace in the next frames, until the sender hears of it.
				sent, got, source := run.sent[frame], run.shown[frame], clip.Frame(int(frame))
				if len(sent) > min(c.quality-1, 1) && got != nil && picture.PSNR(source, got) > picture.PSNR(source, sent[len(sent)-1])-0.2 {
					good++
				}
			}
			stats := run.Sender.Stats()
			spent := 8 * (stats.VideoBytes + stats.ParityBytes + stats.ResentBytes) * 30 / frames
			if good < frames/6 || spent > rate*11/10 || spent < rate/3 {
				t.Errorf("%d of the last %d pictures are as good as the sender's top layer, at %d bit/s", good, frames/2, spent)
			}
		})
	}
}

var layersClip = flag.String("layers.clip", "test", "measure the cost of layers on this input")

// BenchmarkCostOfLayers reports the picture, not the time.
func BenchmarkCostOfLayers(b *testing.B) {
	const frames = 300
	clip, err := sim.LoadClip(b.Context(), *layersClip, source.Options{Frames: frames, Size: image.Pt(352, 288)})
	if err != nil {
		b.Fatal(err)
	}
	measure := func(name string, temporal, quality int, paths ...netem.Config) {
		b.Run(fmt.Sprintf("%s/%dx%d", name, temporal, quality), func(b *testing.B) {
			config := sender.Config{Latency: bondLatency, TemporalLayers: temporal, QualityLayers: quality, Seed: 1, Study: &study.Options{Menu: study.Menu{Preset: "veryfast"}}}
			for b.Loop() {
				run, err := sim.Link{Clip: clip, Frames: frames, Sender: config, Paths: seeded(paths), Encoding: 8 * time.Millisecond}.Start()
				if err != nil {
					b.Fatal(err)
				}
				err = run.Finish()
				if run.Close(); err != nil {
					b.Fatal(err)
				}
				b.ReportMetric(run.Screen.Score(0, frames).PSNR, "dB")
			}
		})
	}
	measure("best-alone", 1, 1, threeModems()[0])
	for _, grid := range [][2]int{{1, 1}, {3, 1}, {1, 2}, {3, 3}, {5, 5}} {
		measure("clean", grid[0], grid[1], modem(1000, 0, 20*time.Millisecond))
		measure("three-paths", grid[0], grid[1], threeModems()...)
	}
}
