package scenario

import (
	"slices"
	"testing"
	"time"

	"github.com/pion/rtp"
	"github.com/pion/rtp/codecs"

	"tightrope/internal/media"
	"tightrope/internal/study"
	"tightrope/internal/video/h264"
	"tightrope/proto"
	"tightrope/receiver"
	"tightrope/sender"
)

func TestOtherDecodersTakeTheRepairedStreamToTheSamePixels(t *testing.T) {
	var out recording
	// With one reference in each picture, OpenH264 is held to every pixel too.
	for _, menu := range [][]media.Mode{allModes, {media.ModePrevious, media.ModeSkip, media.ModeIntra, media.ModeHalfSize}} {
		options := &study.Options{Paper: true, Menu: study.Menu{NoResend: true, SliceRows: 1, Trials: 5, Modes: menu}, Planners: study.Planners{Solve: capricious(1, 0)}}
		s := begin(t, sender.Config{Format: format(70, 90, 30), Rate: 300_000, Study: options}, link(0.2))
		// Parity mends most losses of chance, so some frames lose that too.
		s.drop = func(p *proto.Packet) bool {
			return p.Frame%12 == 5 && !p.Key && (p.Index == 1 || p.Kind != proto.Media)
		}
		modes := map[media.Mode]bool{}
		s.watch = func(frame *receiver.Frame) {
			out.add(frame)
			for _, slice := range frame.Slices {
				modes[slice.Mode] = true
			}
		}
		s.runFor(2 * second)
		s.Receiver.RequestBaseline()
		s.runFor(2 * second)
		// Another size, and long enough for frame_num to wrap.
		s.startSender(sender.Config{Rate: 200_000, Latency: 60 * ms})
		s.runFor(10 * second)
		if damaged := s.Receiver.Stats().Damaged; damaged < 20 || len(modes) < len(menu) {
			t.Fatalf("only %d damaged frames, and the modes %v", damaged, modes)
		}
	}
	out.play(t)
}

func TestOtherDecodersTakeTheRecodedLayers(t *testing.T) {
	s := begin(t, sender.Config{TemporalLayers: 2, QualityLayers: 3}, link(0.1))
	var out recording
	s.watch = out.add
	s.runFor(second)
	s.Receiver.RequestBaseline()
	s.runFor(second)
	// The receiver's own picture is finer than its recoding, so the decoders check each other.
	if out.checksums = decodeWithFFmpeg(t, out.units); len(out.checksums) != len(s.shown) {
		t.Fatalf("ffmpeg gives %d pictures of %d", len(out.checksums), len(s.shown))
	}
	out.expect(t, "OpenH264", decodeWithOpenH264(t, out.units), nil)
}

func TestAStockPlayerShowsTheStreamWithoutFeedback(t *testing.T) {
	for name, config := range map[string]sender.Config{
		"unprotected": {Rate: 300_000},
		"with parity": {Rate: 300_000, MTU: 400, AssumedLoss: 0.1, Baseline: true},
		// These rates are too low for every frame to be sent.
		"with skips":            {Rate: 20_000},
		"with skips and layers": {Rate: 20_000, TemporalLayers: 3},
	} {
		t.Run(name, func(t *testing.T) {
			// Our receiver listens in silence, to say what the pictures are.
			s := begin(t, config, link(0))
			s.dropFeedback = func() bool { return true }
			var out recording
			s.watch = func(frame *receiver.Frame) {
				if s.shown[len(s.shown)-1].sent {
					out.checksums = append(out.checksums, checksum(frame.Image))
				}
			}
			var depacketiser codecs.H264Packet
			var last *rtp.Packet
			s.Forward = func(packet sender.Packet, _ time.Duration) bool {
				p := &rtp.Packet{}
				check(t, p.Unmarshal(slices.Clone(packet.Data)))
				if p.PayloadType != uint8(proto.Media) {
					return true
				}
				if last != nil && (p.SSRC != last.SSRC || p.SequenceNumber != last.SequenceNumber+1 || last.Marker == (p.Timestamp == last.Timestamp)) {
					t.Fatalf("%v follows %v", p, last)
				}
				nals, err := depacketiser.Unmarshal(p.Payload)
				check(t, err)
				if last == nil || last.Marker {
					out.units = append(out.units, nil)
				}
				out.units[len(out.units)-1], last = append(out.units[len(out.units)-1], nals...), p
				return true
			}
			if config.Rate > 100_000 {
				s.expectSteady(3500 * ms)
			} else if s.runFor(3500 * ms); s.Sender.Stats().Skipped < 10 {
				t.Fatalf("only %d frames were skipped", s.Sender.Stats().Skipped)
			}
			s.end()
			out.play(t)
			if keys := count(s.shown, isKey); keys < 4 {
				t.Errorf("%d key frames in 3.5 s leave a late player waiting", keys)
			}
			if parity := s.Sender.Stats().ParityBytes; (parity > 0) != (config.AssumedLoss > 0) {
				t.Errorf("%d bytes of parity", parity)
			}
		})
	}
}

func TestAViewerGetsAKeyFrameOnRequest(t *testing.T) {
	s := begin(t, sender.Config{}, link(0.05))
	s.runFor(2 * second)
	for range 5 {
		asked := s.Now
		s.Receiver.RequestKey()
		s.runFor(700 * ms)
		if keys := count(s.since(asked), isKey); keys != 1 {
			t.Fatalf("the request at %v brought %d key frames", asked, keys)
		}
	}
	s.expectSteady(second)
}

func TestAViewerGetsBaselineOnRequest(t *testing.T) {
	s := begin(t, sender.Config{}, link(0.05))
	var baseline []bool
	s.watch = func(frame *receiver.Frame) {
		if nals := slices.Collect(h264.Units(frame.H264)); frame.Key {
			params, err := h264.ParseParams(nals[0], nals[1])
			check(t, err)
			baseline = append(baseline, params.Baseline)
		}
	}
	s.runFor(second)
	s.Receiver.RequestBaseline()
	s.expectSteady(second)
	s.Receiver.RequestKey()
	s.runFor(second)
	if !slices.Equal(baseline, []bool{false, true, true}) {
		t.Errorf("the key frames' profiles are baseline %v", baseline)
	}
}
