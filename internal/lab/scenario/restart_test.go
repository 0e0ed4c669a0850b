package scenario

import (
	"image"
	"testing"
	"time"

	"tightrope/internal/study"
	"tightrope/netem"
	"tightrope/proto"
	"tightrope/receiver"
	"tightrope/sender"
)

func TestTheReceiverStartsFirst(t *testing.T) {
	s := begin(t, sender.Config{}, link(0.02))
	s.stopSender()
	s.runFor(5 * second)
	s.startSender(sender.Config{})
	s.expectPictureWithin(second)
	s.expectSteady(second)
}

func TestTheSenderStartsFirst(t *testing.T) {
	for wait := 100 * ms; wait < 2500*ms; wait += 470 * ms {
		s := begin(t, sender.Config{MaxRate: 400_000}, link(0))
		s.stopReceiver()
		s.runFor(wait)
		s.startReceiver()
		// It need not wait for the next regular key frame.
		s.expectPictureWithin(500 * ms)
		s.expectSteady(second)
	}
}

func TestTheReceiverRestarts(t *testing.T) {
	s := begin(t, sender.Config{}, link(0.02))
	for _, down := range []time.Duration{0, 300 * ms, 1100 * ms, 4 * second} {
		s.runFor(second)
		s.stopReceiver()
		s.runFor(down)
		// A new process has another clock.
		started := s.Now
		s.ReceiverClock = func(now time.Duration) time.Duration { return now - started }
		s.startReceiver()
		s.expectPictureWithin(second)
		s.expectSteady(second)
	}
}

func TestTheSenderComesBackAtAnotherSize(t *testing.T) {
	s := begin(t, sender.Config{}, link(0.02))
	for i, down := range []time.Duration{0, 300 * ms, 3 * second, 40 * second} {
		s.runFor(second)
		s.stopSender()
		s.runFor(down)
		size := image.Pt(64+18*i, 80-10*i)
		s.startSender(sender.Config{Format: format(size.X, size.Y, 25+i), Baseline: i%2 == 0})
		s.expectPictureWithin(second)
		// A stream's first two losses are taken for reordering, and may spoil a third of a second.
		if s.expectSteady(2 * second); s.shown[len(s.shown)-1].size != size {
			t.Fatalf("the size is %v, not %v", s.shown[len(s.shown)-1].size, size)
		}
	}
}

func TestAfterAStreamEndsTheNextStartsAtOnce(t *testing.T) {
	s := begin(t, sender.Config{}, link(0))
	s.runFor(second)
	s.end()
	next := begin(t, sender.Config{}, link(0))
	next.startSender(sender.Config{})
	next.stopReceiver()
	next.Receiver, s.Receiver, next.Now, next.NextCapture = s.Receiver, nil, s.Now, s.Now
	if next.expectPictureWithin(200 * ms); next.Receiver.Ended() {
		t.Error("the new stream counts as ended")
	}
}

func TestASecondSenderCannotTakeOverALiveStream(t *testing.T) {
	s := begin(t, sender.Config{}, link(0.02))
	s.runFor(second)
	rival := begin(t, sender.Config{}, link(0))
	rival.startSender(sender.Config{Format: format(32, 32, 30)})
	rival.Forward = func(packet sender.Packet, _ time.Duration) bool {
		if _, fresh := s.Receiver.Receive(packet.Data, s.Now); fresh {
			t.Fatal("feedback would go to the rival")
		}
		return false
	}
	for range 100 {
		rival.runFor(30 * ms)
		s.runFor(30 * ms)
	}
	s.end()
	s.expectEveryFrameOnce()
	if rejected, keys := s.Receiver.Stats().Rejected, count(s.shown, isKey); rejected < 50 || keys != 1 {
		t.Errorf("%d packets rejected, and %d key frames", rejected, keys)
	}
}

func TestTheStartIsLost(t *testing.T) {
	firstTry := func(p *proto.Packet) bool { return p.Frame == 0 && p.Kind == proto.Media }
	for name, drop := range map[string]func(*proto.Packet) bool{
		"the first picture, once":       firstTry,
		"the parameter sets, once":      func(p *proto.Packet) bool { return firstTry(p) && p.Index == 0 },
		"the first picture, for good":   loseFrames(0, 0),
		"all but its parameter sets":    func(p *proto.Packet) bool { return loseFrames(0, 0)(p) && p.Index > 0 },
		"the parameter sets and parity": func(p *proto.Packet) bool { return loseFrames(0, 0)(p) && (p.Index == 0 || p.Kind == proto.Parity) },
		"the first ten pictures":        loseFrames(0, 9),
	} {
		t.Run(name, func(t *testing.T) {
			s := begin(t, sender.Config{Rate: 300_000}, link(0))
			s.drop = drop
			s.expectPictureWithin(second)
			s.expectSteady(second)
		})
	}
}

func TestTheLastFrameIsLost(t *testing.T) {
	for _, forGood := range []bool{false, true} {
		s := begin(t, sender.Config{Rate: 300_000}, link(0))
		s.drop = func(p *proto.Packet) bool { return loseFrames(30, 30)(p) && (forGood || p.Kind == proto.Media) }
		s.runFor(30 * s.Interval)
		s.end()
		s.expectEveryFrameOnce()
		if last := s.shown[30]; last.damaged != forGood {
			t.Errorf("lost for good %v, the last frame is %+v", forGood, last)
		}
	}
}

func TestCountersWrap(t *testing.T) {
	const runs = 12
	var rebuiltAcross, allGood int
	for before := range uint16(runs) {
		options := &study.Options{
			Menu:     study.Menu{NoResend: before%2 == 0},
			Counters: study.Counters{FirstFrame: -(5 * before), FirstSequence: -(60 + before), FirstTimestamp: -(20_000 * uint32(before))},
		}
		s := begin(t, sender.Config{Rate: 400_000, MTU: 400, AssumedLoss: 0.1, Study: options}, link(0.1))
		// The first packet after the wrap is lost, in the middle of a block if it can be.
		across := int64(-1)
		s.drop = func(p *proto.Packet) bool {
			wraps := p.Kind == proto.Media && p.Sequence == 0
			if wraps && p.Index > 0 {
				across = int64(p.Frame - options.FirstFrame)
			}
			return wraps
		}
		var numbers []int64
		s.watch = func(frame *receiver.Frame) { numbers = append(numbers, frame.Number) }
		s.runFor(3 * second)
		s.end()
		s.expectEveryFrameOnce()
		for i, f := range s.shown {
			if numbers[i] != numbers[0]+int64(i) || (f.time-f.captured).Abs() > ms {
				t.Fatalf("frame %d has number %d and time %v", i, numbers[i], f.time)
			}
		}
		// One run's losses are luck, which rounding on another processor changes.
		keys, good := count(s.shown, isKey), count(s.shown, shown.good)
		if allGood += good; keys != 1 || good < 60 || len(s.confirmed) < 80 {
			t.Errorf("%d key frames, %d good frames, %d confirmed", keys, good, len(s.confirmed))
		}
		if options.NoResend && across >= 0 && !s.shown[across].damaged {
			rebuiltAcross++
		}
	}
	if t.Logf("%d good frames a run", allGood/runs); allGood < 78*runs {
		t.Fail()
	}
	if rebuiltAcross == 0 {
		t.Error("parity never mended a block across the wrap")
	}
}

func TestBlackouts(t *testing.T) {
	for _, length := range []time.Duration{second, 10 * second, 60 * second} {
		for _, way := range []string{"forward", "reverse", "both"} {
			for rate, name := range map[int]string{0: "found", 200_000: "pinned"} {
				t.Run(length.String()+" "+way+" "+name, func(t *testing.T) {
					path, dark := link(0.02), []netem.Blackout{{Start: 1300 * ms, Length: length}}
					if way != "reverse" {
						path.Forward.Blackouts = dark
					}
					if way != "forward" {
						path.Reverse.Blackouts = dark
					}
					// Few and tiny pictures keep a minute of them cheap.
					s := begin(t, sender.Config{Format: format(48, 32, 20), Rate: rate}, path)
					s.runUntil(dark[0].Start + length)
					s.expectPictureWithin(second)
					s.expectSteady(2 * second)
					if first, last := s.shown[0], s.shown[len(s.shown)-1]; (last.time - last.captured + first.captured).Abs() > ms {
						t.Errorf("a frame captured at %v has the time %v", last.captured, last.time)
					}
				})
			}
		}
	}
}
