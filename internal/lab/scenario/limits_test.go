package scenario

import (
	"bytes"
	"image"
	"log/slog"
	"math"
	"math/rand/v2"
	"runtime"
	"strings"
	"testing"
	"time"

	"tightrope/internal/lab/sim"
	"tightrope/internal/media"
	"tightrope/internal/video/h264"
	"tightrope/internal/video/picture"
	"tightrope/netem"
	"tightrope/proto"
	"tightrope/receiver"
	"tightrope/sender"
)

const megabyte = 1 << 20

func memory() (live, allocated int64) {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc), int64(stats.TotalAlloc)
}

// lastPacket runs a story a while, and returns the header of its last packet.
func (s *story) lastPacket() (last proto.Packet) {
	s.drop = func(p *proto.Packet) bool { last = *p; return false }
	s.runFor(500 * ms)
	s.drop, last.Payload = nil, nil
	return last
}

func (s *story) inject(p *proto.Packet, scratch []byte) {
	datagram, err := s.codec.Append(scratch[:0], p)
	check(s.t, err)
	s.Receiver.Receive(datagram, s.Now)
}

func TestAFloodOfPacketsLeavesMemoryBounded(t *testing.T) {
	// Each flood is 250 MB of blocks that never complete.
	for name, shape := range map[string]func(p *proto.Packet, i int, random *rand.Rand){
		"full blocks": func(p *proto.Packet, i int, _ *rand.Rand) { p.Frame, p.Index = p.Frame+uint16(i/250), uint8(i%250) },
		"many frames": func(p *proto.Packet, i int, _ *rand.Rand) { p.Frame, p.Index = p.Frame+uint16(i), 254 },
		"false keys": func(p *proto.Packet, i int, _ *rand.Rand) {
			p.Frame, p.Index, p.Key = p.Frame+uint16(i/20), uint8(i), true
		},
		"sliding parity": func(p *proto.Packet, i int, _ *rand.Rand) {
			p.Kind, p.Frame, p.Index, p.Count = proto.Sliding, p.Frame+uint16(i/60), uint8(i%60), 70
			copy(p.Payload, []byte{1, 70, 1, 0, 0, 1, byte(i)})
		},
		"many streams": func(p *proto.Packet, i int, _ *rand.Rand) { p.Stream = uint32(i) },
		"layers on all paths": func(p *proto.Packet, i int, random *rand.Rand) {
			p.Frame, p.Index, p.Path = p.Frame+uint16(i/1500), uint8(random.IntN(255)), uint8(random.IntN(proto.MaxPaths))
			p.Quality, p.TopQuality = uint8(random.IntN(8)), 15
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := begin(t, sender.Config{Format: format(32, 32, 30), Rate: 100_000}, link(0))
			model := s.lastPacket()
			model.Kind, model.Count, model.Payload = proto.Media, 255, make([]byte, proto.MostMTU-proto.MaxHeader)
			model.HasInfo, model.Info.Hold = true, time.Minute
			s.stopSender()
			random, scratch := rand.New(rand.NewPCG(1, 0)), make([]byte, proto.MostMTU)
			before, _ := memory()
			for i := range 28_000 {
				p := model
				p.Frame, p.Sequence = p.Frame+1, p.Sequence+uint16(i+1)
				shape(&p, i, random)
				// The first half comes too fast for any frame to be taken out.
				if s.inject(&p, scratch); i > 14_000 && i%100 == 0 {
					for ok := true; ok; {
						_, ok = s.Receiver.Next(s.Now)
					}
				}
				if i%7000 == 6999 {
					if live, _ := memory(); live-before > 64*megabyte {
						t.Fatalf("after %d packets the receiver holds %d MB more", i, (live-before)/megabyte)
					}
				}
			}
			// The reports may be as long as the flood's packets were.
			s.startSender(sender.Config{Rate: 300_000, MTU: proto.MostMTU})
			s.expectPictureWithin(second)
		})
	}
}

func TestAFloodOfFeedbackLeavesMemoryBounded(t *testing.T) {
	s := begin(t, sender.Config{Format: format(48, 32, 30), Rate: 200_000, Latency: 10 * second}, link(0))
	s.config.Study.OnConfirmed = nil
	last := s.lastPacket()
	s.stopReceiver()
	s.drop = func(p *proto.Packet) bool { last = *p; return true }
	random := rand.New(rand.NewPCG(1, 0))
	before, _ := memory()
	sentBefore := s.Sender.Stats()
	const seconds = 10
	for i := range seconds * 2000 {
		// The reports are in step with the stream, and say that nearly all is lost.
		report := proto.Feedback{Receiver: uint32(i / 5000), Stream: last.Stream, Clock: uint32(i * 33), FirstVerdict: last.Frame - 200, WantKey: i%3 == 0}
		for lane := range report.Arrivals {
			arrivals := &report.Arrivals[lane]
			arrivals.First = last.Sequence - uint16(random.IntN(100))
			for range 100 {
				arrivals.Ago = append(arrivals.Ago, max(proto.Missing, time.Duration(random.IntN(10_000)-9900)*ms))
			}
		}
		if i%4000 == 0 {
			report.Verdicts = []proto.Verdict{{Frames: math.MaxInt16, Concealed: random.Uint64()}}
		}
		s.Sender.Feedback(0, report.Append(nil, proto.MostMTU), s.Now)
		s.runFor(ms / 2)
	}
	if live, _ := memory(); live-before > 8*megabyte {
		t.Errorf("the sender holds %d MB more", (live-before)/megabyte)
	}
	sent := func(s sender.Stats) int64 { return s.VideoBytes + s.ParityBytes + s.ResentBytes }
	if rate := (sent(s.Sender.Stats()) - sent(sentBefore)) * 8 / seconds; rate > 250_000 {
		t.Errorf("the reports drew %d bit/s from a sender pinned to 200000", rate)
	}
}

func TestAStreamPastTheLimitsIsRefusedBeforeAnyAllocation(t *testing.T) {
	usual := h264.Params{Width: 32, Height: 32, References: 1, FrameNumBits: 8, InitialQP: 26, RateNum: 30, RateDen: 1}
	for name, c := range map[string]struct {
		change  func(*h264.Params, *proto.Packet)
		warning string
	}{
		"nothing wrong":    {func(*h264.Params, *proto.Packet) {}, ""},
		"width":            {func(p *h264.Params, _ *proto.Packet) { p.Width = media.MaxSide + 2 }, "limits"},
		"height":           {func(p *h264.Params, _ *proto.Packet) { p.Height = 1 << 22 }, "limits"},
		"area":             {func(p *h264.Params, _ *proto.Packet) { p.Width, p.Height = media.MaxSide, media.MaxSide }, "limits"},
		"the source size":  {func(_ *h264.Params, p *proto.Packet) { p.Info.Width, p.Info.Height = 65535, 65535 }, "limits"},
		"frame rate":       {func(p *h264.Params, _ *proto.Packet) { p.RateNum = 1001 }, "limits"},
		"a fine time base": {func(p *h264.Params, _ *proto.Packet) { p.RateNum, p.RateDen = 90_000_000, 3_000_001 }, ""},
		"references":       {func(p *h264.Params, _ *proto.Packet) { p.Width, p.Height, p.References = 4096, 2304, 16 }, "key frame"},
		"slices":           {func(h *h264.Params, p *proto.Packet) { h.Height, p.SliceRows = 16*(h264.MaxSlices+1), 1 }, "key frame"},
	} {
		t.Run(name, func(t *testing.T) {
			var log bytes.Buffer
			r, err := receiver.New(receiver.Config{Logger: slog.New(slog.NewTextHandler(&log, nil))})
			check(t, err)
			defer r.Close()
			params := usual
			packet := proto.Packet{Kind: proto.Media, Key: true, Count: 1, SliceRows: 2, HasInfo: true, Info: proto.Info{Width: 32, Height: 32}}
			c.change(&params, &packet)
			writer, slice := h264.Writer{Params: usual}, usual.RawSlice(0, 2, picture.New(32, 32))
			packet.Payload = proto.Bundle(params.SPS(), params.PPS(), writer.AppendSlice(nil, &slice, h264.Place{IDR: true}))
			datagram, err := new(proto.Codec).Append(nil, &packet)
			check(t, err)

			_, before := memory()
			r.Receive(datagram, 0)
			_, isShown := r.Next(0)
			if _, after := memory(); after-before > megabyte/4 {
				t.Errorf("%d bytes were allocated", after-before)
			}
			if isShown != (c.warning == "") || !strings.Contains(log.String(), c.warning) {
				t.Errorf("shown %v, with the warning %q", isShown, &log)
			}
		})
	}
}

// Without a passphrase nothing vouches for a packet, so the stream must outlive one that is false.
func TestOneFalsePacketDoesNotStopTheStream(t *testing.T) {
	for name, falsify := range map[string]func(*proto.Packet){
		"a frame far ahead":    func(p *proto.Packet) { p.Frame += 1000 },
		"a frame ahead":        func(p *proto.Packet) { p.Frame += 200 },
		"a sequence far ahead": func(p *proto.Packet) { p.Sequence += 20_000 },
		"a sequence ahead":     func(p *proto.Packet) { p.Sequence += 500 },
		"a time far ahead":     func(p *proto.Packet) { p.Frame, p.Timestamp = p.Frame+1, p.Timestamp+1<<30 },
		"a time far back":      func(p *proto.Packet) { p.Frame, p.Timestamp = p.Frame+1, p.Timestamp-1<<30 },
		"an end":               func(p *proto.Packet) { p.HasInfo, p.Info.End = true, true },
		"a broken key frame":   func(p *proto.Packet) { p.Frame, p.Key = p.Frame+1, true },
	} {
		t.Run(name, func(t *testing.T) {
			s := begin(t, sender.Config{Format: format(48, 32, 30), Rate: 200_000}, link(0))
			s.config.Study.OnConfirmed = nil
			p := s.lastPacket()
			p.Kind, p.Sequence, p.Index, p.Count, p.SliceRows, p.Payload = proto.Media, p.Sequence+1, 0, 1, 2, []byte{0x61}
			falsify(&p)
			s.inject(&p, nil)
			s.runFor(1500 * ms)
			fresh := false
			s.Forward = func(packet sender.Packet, now time.Duration) bool {
				if p, _ := s.codec.Parse(packet.Data); p.Kind == proto.Media && !fresh {
					if _, fresh = s.Receiver.Receive(packet.Data, now); !fresh {
						t.Fatal("the sender's newest packet is taken for an old one")
					}
					return false
				}
				return true
			}
			s.expectSteady(second)
			a, b := s.shown[len(s.shown)-2], s.shown[len(s.shown)-1]
			if step := b.time - a.time; s.Receiver.Ended() || (step-s.Interval).Abs() > ms || b.time > time.Minute {
				t.Errorf("ended %v, and frames are %v apart at %v", s.Receiver.Ended(), step, b.time)
			}
		})
	}
}

// The height of a slice has one byte on the wire, and this picture has 256 rows.
func TestAFrameRateInLargeTermsStreams(t *testing.T) {
	f := format(96, 64, 30)
	f.Rate = media.Ratio{Num: math.MaxInt32, Den: math.MaxInt32 / 30}
	s := begin(t, sender.Config{Format: f, Rate: 300_000}, link(0))
	s.watch = func(frame *receiver.Frame) {
		if frame.Format.Rate != f.Rate {
			t.Fatalf("the rate %v came out as %v", f.Rate, frame.Format.Rate)
		}
	}
	s.expectPictureWithin(second / 2)
}

func TestTheTallestPictureIsShown(t *testing.T) {
	// The scene takes long to paint at this height.
	tall, flat := format(16, media.MaxSide, 10), picture.New(16, media.MaxSide)
	clips.Store(tall, &sim.Clip{Format: tall, Frames: []*image.YCbCr{flat, flat}})
	s := begin(t, sender.Config{Format: tall}, netem.Config{})
	s.runFor(second)
	if intact := count(s.shown, func(f shown) bool { return f.sent && !f.damaged }); intact < 9 {
		t.Errorf("%d of 10 frames are intact", intact)
	}
}
