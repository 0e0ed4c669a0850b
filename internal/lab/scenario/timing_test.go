package scenario

import (
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"tightrope/internal/session/playout"
	"tightrope/internal/study"
	"tightrope/netem"
	"tightrope/proto"
	"tightrope/receiver"
	"tightrope/sender"
)

// expectConcealedOnTime loses a frame, which is therefore held to its deadline. That must be neither
// past the latency and its grace, nor much short of it.
func (s *story) expectConcealedOnTime() {
	s.t.Helper()
	lost := len(s.given) + 1
	s.drop = loseFrames(lost, lost)
	s.runFor(3*s.Interval + s.config.Latency)
	f := s.shown[slices.IndexFunc(s.shown, func(f shown) bool { return f.frame == int64(lost) })]
	if took := f.at - f.captured; !f.damaged || took > s.config.Latency+playout.Grace(s.Interval)+5*ms || took < s.config.Latency*2/3 {
		s.t.Fatalf("at %v a lost frame came out after %v: %+v", s.Now, took, f)
	}
}

func TestClocksDriftForHours(t *testing.T) {
	for _, drift := range []float64{100e-6, -100e-6} {
		s := begin(t, sender.Config{Format: format(16, 16, 10), MaxRate: 100_000, Latency: 200 * ms}, link(0))
		s.ReceiverClock = func(now time.Duration) time.Duration { return 1000*time.Hour + now + time.Duration(drift*float64(now)) }
		// Two hours part the clocks by 720 ms. The source is slow between the checks, to save work.
		for range 8 {
			s.Interval = 5 * second
			s.runFor(15 * time.Minute)
			s.Interval = 100 * ms
			s.runFor(6 * second)
			s.expectSteady(2 * second)
			s.expectConcealedOnTime()
		}
	}
}

func TestTheDelayStepsUpAndDown(t *testing.T) {
	for _, rate := range []int{0, 300_000} {
		t.Run(fmt.Sprint("rate ", rate), func(t *testing.T) {
			s := begin(t, sender.Config{Format: format(48, 32, 30), Rate: rate, Latency: 250 * ms}, link(0))
			s.runFor(second)
			for _, delay := range []time.Duration{120 * ms, 10 * ms, 150 * ms, 20 * ms} {
				s.reconfigure(func(c *netem.Config) { c.Forward.Delay, c.Reverse.Delay = delay, delay })
				s.expectPictureWithin(second)
				s.runFor(3 * second)
				s.expectSteady(second)
				if last := s.shown[len(s.shown)-1]; last.at-last.captured > delay+60*ms {
					t.Errorf("with a delay of %v, a whole frame takes %v", delay, last.at-last.captured)
				}
				s.expectConcealedOnTime()
			}
		})
	}
}

func TestAVeryLongPath(t *testing.T) {
	path := link(0.05)
	path.Forward.Delay, path.Reverse.Delay = 300*ms, 300*ms
	s := begin(t, sender.Config{MaxRate: 400_000, Latency: 450 * ms}, path)
	s.runFor(3 * second)
	s.expectSteady(5 * second)
	s.Receiver.RequestKey()
	s.runFor(3 * second)
	s.end()
	s.expectEveryFrameOnce()
	if keys := count(s.shown, isKey); keys != 2 || len(s.confirmed) < len(s.given)*3/4 {
		t.Errorf("%d key frames for one request, and %d frames confirmed", keys, len(s.confirmed))
	}
}

func TestAPathLongerThanTheLatencyStillPlays(t *testing.T) {
	path := link(0.02)
	path.Forward.Delay, path.Reverse.Delay = 300*ms, 300*ms
	s := begin(t, sender.Config{MaxRate: 400_000, Latency: 100 * ms}, path)
	s.runFor(5 * second)
	if good := count(s.since(3*second), func(f shown) bool { return f.good() && f.at-f.captured < 400*ms }); good < 50 {
		t.Errorf("%d of 60 frames are good", good)
	}
}

func TestTenSecondsOfLatencyLoseNothing(t *testing.T) {
	s := begin(t, sender.Config{Rate: 300_000, Latency: 10 * second}, link(0.1))
	s.expectSteady(6 * second)
	s.end()
	s.expectEveryFrameOnce()
	if damaged := s.Receiver.Stats().Damaged; damaged != 0 {
		t.Errorf("%d frames damaged", damaged)
	}
}

func TestAFrameIsHeldForAllOfALongLatency(t *testing.T) {
	s := begin(t, sender.Config{Format: format(48, 32, 30), Rate: 200_000, Latency: 10 * second}, link(0))
	s.runFor(second)
	s.expectConcealedOnTime()
	s.runFor(second)
	s.expectSteady(second)
}

func TestEverySourceFrameGivesOneOutputFrame(t *testing.T) {
	for run := range 4 {
		path := link(0)
		s := begin(t, sender.Config{Rate: 300_000 * (run % 2), Latency: 100 * ms}, path)
		s.runFor(200 * ms)
		s.reconfigure(func(c *netem.Config) {
			c.Forward.Loss, c.Forward.Burst, c.Reverse.Loss = 0.25, 2+float64(run), 0.25
			c.Forward.Reorder, c.Forward.Duplicate = 0.05, 0.05
		})
		s.runFor(5 * second)
		s.end()
		s.expectEveryFrameOnce()
		if s.Receiver.Stats().Damaged == 0 {
			t.Error("the link did no damage")
		}
	}
}

func TestReorderingAloneCausesNoResends(t *testing.T) {
	for _, late := range []time.Duration{5 * ms, 20 * ms, 40 * ms} {
		for _, share := range []float64{0.02, 0.3} {
			path := link(0)
			path.Forward.Reorder, path.Forward.ReorderDelay, path.Reverse.Reorder = share, late, share
			s := begin(t, sender.Config{Rate: 400_000, MTU: 400, Latency: 200 * ms}, path)
			s.runFor(4 * second)
			if resent, damaged := s.Sender.Stats().ResentBytes, s.Receiver.Stats().Damaged; resent != 0 || damaged != 0 {
				t.Errorf("%v of packets %v late: %d bytes resent, %d frames damaged", share, late, resent, damaged)
			}
		}
	}
}

// A receiver that was busy reads all that has queued before it reports.
func TestABusyReceiverCausesNoResends(t *testing.T) {
	s := begin(t, sender.Config{Format: format(176, 144, 30), Rate: 3_000_000, MTU: 400, Latency: second}, netem.Config{})
	s.runFor(500 * ms)
	var queued [][]byte
	s.Forward = func(packet sender.Packet, _ time.Duration) bool {
		if queued = append(queued, slices.Clone(packet.Data)); len(queued) == 90 {
			for _, datagram := range queued {
				s.Receiver.Receive(datagram, s.Now)
			}
			queued = nil
		}
		return false
	}
	s.runFor(2 * second)
	if stats := s.Sender.Stats(); stats.ResentBytes != 0 || s.Receiver.Stats().Packets < 500 {
		t.Errorf("%d bytes resent, after %d packets", stats.ResentBytes, s.Receiver.Stats().Packets)
	}
}

func TestABlocksOwnParityNeverWaitsForALaterFrame(t *testing.T) {
	s := begin(t, sender.Config{Format: format(96, 64, 5), Rate: 80_000, MTU: 400, Latency: 400 * ms, Study: &study.Options{Menu: study.Menu{NoResend: true, NoSliding: true}}}, link(0.1))
	var newest uint16
	s.drop = func(p *proto.Packet) bool {
		if newest = max(newest, p.Frame); p.Frame < newest {
			t.Fatalf("a packet of frame %d follows frame %d", p.Frame, newest)
		}
		return false
	}
	var rebuilt int64
	s.watch = func(*receiver.Frame) {
		f, before := s.shown[len(s.shown)-1], rebuilt
		if rebuilt = s.Receiver.Stats().Rebuilt; rebuilt > before && f.frame > 10 && !s.shown[len(s.shown)-2].damaged && f.at-f.captured > s.Interval+40*ms {
			t.Errorf("frame %d was rebuilt only after %v", f.frame, f.at-f.captured)
		}
	}
	if s.runFor(20 * second); rebuilt < 20 {
		t.Errorf("only %d packets were rebuilt", rebuilt)
	}
}

// The story checks the size of every datagram.
func TestTheMTUIsRespectedBothWays(t *testing.T) {
	for _, mtu := range []int{proto.LeastMTU, 548, 1232, proto.MostMTU} {
		path := link(0.25)
		path.Forward.Rate, path.Forward.Delay, path.Reverse.Delay = 0, 100*ms, 100*ms
		options := &study.Options{Menu: study.Menu{SliceRows: 1}}
		s := begin(t, sender.Config{Format: format(48, 160, 60), Rate: 1_500_000, MTU: mtu, Latency: 400 * ms, Study: options}, path)
		if s.runFor(2 * second); count(s.shown, shown.good) < 40 {
			t.Errorf("MTU %d: %d good frames", mtu, count(s.shown, shown.good))
		}
	}
}

// pause stops the source for a while. As the live sender does, it gives the last picture again while
// that is stale. It returns how often.
func (s *story) pause(d time.Duration) (repeats int) {
	s.t.Helper()
	s.NextCapture = math.MaxInt64 / 2
	for end := s.Now + d; s.Now < end; {
		if s.runFor(150 * ms); s.Sender.Stale(s.Now) {
			last := s.given[len(s.given)-1].picture
			s.given, repeats = append(s.given, capture{last, s.Now}), repeats+1
			check(s.t, s.Sender.Encode(last, s.Now, s.Now))
		}
	}
	s.NextCapture = s.Now
	return repeats
}

// expectLastPicture wants the screen to show the source's last picture at least this well.
func (s *story) expectLastPicture(psnr float64) {
	s.t.Helper()
	if len(s.shown) == 0 {
		s.t.Fatalf("nothing is shown")
	}
	if last := s.shown[len(s.shown)-1]; last.frame != int64(len(s.given)-1) || last.psnr < psnr {
		s.t.Fatalf("of %d frames, the screen is left at %+v, under %.1f dB", len(s.given), last, psnr)
	}
}

func TestAStillSourceGetsItsLastPictureShown(t *testing.T) {
	play := func(t *testing.T, drop func(*proto.Packet) bool) (*story, int) {
		s := begin(t, sender.Config{Rate: 300_000}, link(0))
		s.drop = drop
		s.runFor(30 * s.Interval)
		s.pause(2 * second)
		return s, s.pause(3 * second)
	}
	clean, repeats := play(t, nil)
	last := clean.shown[len(clean.shown)-1]
	if len(clean.given) > 33 || repeats > 0 || last.at-last.captured > 80*ms {
		t.Errorf("on a clean link %d frames are sent for 31, and the last is %+v", len(clean.given), last)
	}
	for name, drop := range map[string]func(*proto.Packet) bool{
		"the last frame is lost":       loseFrames(30, 30),
		"the one before it is lost":    loseFrames(29, 29),
		"the last ten frames are lost": loseFrames(21, 30),
	} {
		t.Run(name, func(t *testing.T) {
			s, repeats := play(t, drop)
			if s.expectLastPicture(goodPSNR + 1); repeats > 0 {
				t.Errorf("the picture is still repeated %d times", repeats)
			}
		})
	}
}

func TestALateViewerOfAStillSourceGetsAPicture(t *testing.T) {
	s := begin(t, sender.Config{Rate: 300_000}, link(0))
	s.stopReceiver()
	s.runFor(0)
	s.pause(2500 * ms)
	// The first receiver, one that takes its place, and one after a long time.
	for _, down := range []time.Duration{0, 0, 80 * second} {
		s.stopReceiver()
		s.pause(down)
		s.startReceiver()
		s.shown = nil
		s.pause(1200 * ms)
		s.expectLastPicture(goodPSNR)
	}
	asked := s.Now
	s.Receiver.RequestKey()
	if s.pause(500 * ms); count(s.since(asked), isKey) != 1 {
		t.Error("a viewer's request brought no key frame")
	}
	s.expectPictureWithin(300 * ms)
}

func TestASlowSourceIsShownAtOnce(t *testing.T) {
	s := begin(t, sender.Config{Format: format(96, 64, 1)}, link(0.05))
	s.runFor(20 * second)
	s.end()
	s.expectEveryFrameOnce()
	if prompt := count(s.shown, func(f shown) bool { return f.good() && f.at-f.captured < 300*ms }); prompt < 18 {
		t.Errorf("%d of 21 frames came promptly: %+v", prompt, s.shown)
	}
}
