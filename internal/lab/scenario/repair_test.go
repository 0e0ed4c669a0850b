package scenario

import (
	"testing"
	"time"

	"tightrope/internal/study"
	"tightrope/netem"
	"tightrope/proto"
	"tightrope/receiver"
	"tightrope/sender"
)

// farLink leaves no time for a resend at farLatency, but some frames' for parity.
func farLink() netem.Config {
	path := link(0.05)
	path.Forward.Delay, path.Reverse.Delay, path.Forward.Burst = 250*ms, 250*ms, 2
	return path
}

const farLatency = 430 * ms

func isDamaged(f shown) bool { return f.damaged }

func TestSlidingParityBeatsEachFramesOwnOnALongLink(t *testing.T) {
	var psnr [2]float64
	var damaged [2]int
	for i, forbidden := range []bool{false, true} {
		for seed := range uint64(3) {
			path := farLink()
			path.Seed += seed
			s := begin(t, sender.Config{Format: format(192, 128, 30), Latency: farLatency, Study: &study.Options{Menu: study.Menu{NoSliding: forbidden}}}, path)
			s.runFor(12 * second)
			frames := s.since(4 * second)
			for _, f := range frames {
				psnr[i] += f.psnr / float64(3*len(frames))
			}
			damaged[i] += count(frames, isDamaged)
			if late := count(frames, func(f shown) bool { return f.good() && f.at-f.captured > farLatency }); late > 3 {
				t.Errorf("%d pictures were late", late)
			}
		}
	}
	if t.Logf("%.2f dB, %v frames damaged", psnr, damaged); psnr[0] < psnr[1]+0.5 || damaged[0] > damaged[1]+7 {
		t.Fail()
	}
}

func TestSlidingParityRebuildsAFrameOfWhichNothingCame(t *testing.T) {
	// The counters wrap on the way.
	options := &study.Options{Counters: study.Counters{FirstFrame: 65536 - 150, FirstTimestamp: 1<<32 - 450_000}}
	s := begin(t, sender.Config{Rate: 100_000, Latency: farLatency, Study: options}, farLink())
	s.runFor(4 * second)
	s.reconfigure(func(c *netem.Config) { c.Forward.Loss = 0 })
	s.drop = func(p *proto.Packet) bool { return p.Frame%10 == 5 }
	s.runFor(4 * second)
	frames := s.since(5 * second)
	for i, f := range frames[1:] {
		if step := f.time - frames[i].time; (step - s.Interval).Abs() > ms {
			t.Errorf("frame %d comes %v after the one before", f.frame, step)
		}
	}
	if lost := count(frames, isDamaged); len(frames) < 80 || lost > 2 {
		t.Errorf("%d of %d frames were lost", lost, len(frames))
	}
}

func TestAReceiverThatDoesNotTakeSlidingParityGetsTheBlocksOwn(t *testing.T) {
	s := begin(t, sender.Config{Rate: 250_000, Latency: farLatency}, farLink())
	s.Backward = func(feedback receiver.Feedback, _ time.Duration) bool {
		var report proto.Feedback
		check(t, report.Unmarshal(feedback.Data))
		report.TakesSliding = false
		copy(feedback.Data, report.Append(nil, proto.MostMTU))
		return true
	}
	kinds := map[proto.Kind]int{}
	s.drop = func(p *proto.Packet) bool { kinds[p.Kind]++; return false }
	if s.runFor(4 * second); kinds[proto.Sliding] > 0 || kinds[proto.Parity]+kinds[proto.Stripe] < 60 {
		t.Errorf("packets of each kind: %v", kinds)
	}
}

func TestALostTailIsResentThoughNothingAfterItArrives(t *testing.T) {
	s := begin(t, sender.Config{Format: format(192, 128, 30), MTU: 400}, link(0.02))
	s.runFor(4 * second)
	s.reconfigure(func(c *netem.Config) { c.Forward.Loss, c.Reverse.Loss = 0, 0 })
	s.runFor(200 * ms)
	for range 5 {
		var from, resent time.Duration
		s.drop = func(p *proto.Packet) bool {
			if from == 0 && p.Kind == proto.Media && p.Index == 2 {
				from = s.Now
			}
			if resent == 0 && from > 0 && p.Kind == proto.Resent {
				resent = s.Now
			}
			return from > 0 && resent == 0
		}
		// The round trip is 40 ms, and the packet must first queue, cross and be missed.
		if s.runFor(600 * ms); resent == 0 || resent-from > 85*ms {
			t.Errorf("lost at %v, and resent at %v", from, resent)
		}
	}
}

func TestFadesAreMendedByResendsWhereThereIsTimeAndElseByParity(t *testing.T) {
	for delay, parity := range map[time.Duration]bool{20 * ms: false, 250 * ms: true} {
		way := netem.Impairments{Delay: delay, Loss: 0.08, Fade: 30 * ms}
		path := netem.Config{Forward: way, Reverse: way, Seed: *seed}
		path.Forward.Rate = 1_000_000
		s := begin(t, sender.Config{Format: format(192, 128, 30), MTU: 400, Latency: delay + 180*ms}, path)
		s.runFor(8 * second)
		before := s.Sender.Stats()
		s.runFor(6 * second)
		after := s.Sender.Stats()
		if share := float64(after.ParityBytes-before.ParityBytes) / float64(after.VideoBytes-before.VideoBytes); parity != (share > 0.02) {
			t.Errorf("at %v, parity is %.3f of the video", delay, share)
		}
	}
}

func TestTheRestOfAFrameIsWaitedForWhileResendsAreExpected(t *testing.T) {
	s := begin(t, sender.Config{Format: format(192, 128, 30), Rate: 300_000, Study: &study.Options{Menu: study.Menu{SliceRows: 4, NoSliding: true}}}, link(0.03))
	s.runFor(4 * second)
	s.reconfigure(func(c *netem.Config) { c.Forward.Loss, c.Reverse.Loss = 0, 0 })
	s.runFor(200 * ms)
	// Only its first packet comes in time, and the rest a third of a frame past the deadline.
	target, from := uint16(len(s.given)+1), s.Now
	var held [][]byte
	s.drop = func(p *proto.Packet) bool {
		if p.Frame != target || p.Kind == proto.Heartbeat || p.Kind == proto.Media && p.Index == 0 {
			return false
		}
		datagram, err := new(proto.Codec).Append(nil, p)
		check(t, err)
		held = append(held, datagram)
		return true
	}
	s.runFor(100 * ms)
	s.runUntil(s.given[target].at + s.config.Latency + s.Interval/3)
	for _, datagram := range held {
		s.Receiver.Receive(datagram, s.Now)
	}
	if s.runFor(300 * ms); len(held) == 0 || count(s.since(from), isDamaged) > 0 {
		t.Errorf("%d packets were held, and %d frames concealed", len(held), count(s.since(from), isDamaged))
	}
}
