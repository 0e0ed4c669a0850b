package sim_test

import (
	"encoding/binary"
	"fmt"
	"strings"
	"testing"
	"time"

	"tightrope/internal/lab/sim"
	"tightrope/internal/study"
	"tightrope/netem"
	"tightrope/sender"
)

// meteredRun is a stream that notes how much it sends in each tenth of a second.
type meteredRun struct {
	*sim.Run
	tenths map[time.Duration]int
}

func joinMetered(t *testing.T, world *sim.World, start time.Duration, seconds int) *meteredRun {
	t.Helper()
	config := sender.Config{Latency: 200 * time.Millisecond, Seed: uint64(len(world.Streams) + 1), Study: &study.Options{Menu: study.Menu{Preset: "superfast", Trials: 1}}}
	run, err := sim.Link{Clip: hungryClip(), Frames: 30 * seconds, Sender: config, Paths: make([]netem.Config, 1)}.Join(world, start)
	if err != nil {
		t.Fatal(err)
	}
	m := &meteredRun{run, map[time.Duration]int{}}
	run.Forward = func(packet sender.Packet, now time.Duration) bool {
		m.tenths[now.Truncate(time.Second/10)] += len(packet.Data) + 28
		return true
	}
	return m
}

// rate is in bits a second.
func (m *meteredRun) rate(from, to time.Duration) float64 {
	bytes := 0
	for at := from; at < to; at += time.Second / 10 {
		bytes += m.tenths[at]
	}
	return 8 * float64(bytes) / (to - from).Seconds()
}

func bottleneck(t *testing.T, forward netem.Impairments) *sim.World {
	t.Helper()
	path, err := netem.NewPath(netem.Config{Forward: forward, Reverse: netem.Impairments{Delay: forward.Delay, Loss: forward.Loss}, Seed: 1})
	if err != nil {
		t.Fatal(err)
	}
	world := &sim.World{Paths: []*netem.Path{path}}
	t.Cleanup(world.Close)
	return world
}

func finish(t *testing.T, runs ...*meteredRun) {
	t.Helper()
	for _, run := range runs {
		if err := run.Finish(); err != nil {
			t.Fatal(err)
		}
	}
}

func TestTheLinksRateIsReachedWithinThreeSecondsWhateverTheLoss(t *testing.T) {
	for _, link := range []netem.Impairments{
		{Rate: 200_000, Delay: 20 * time.Millisecond},
		{Rate: 2_000_000, Delay: 80 * time.Millisecond},
		{Rate: 2_000_000, Delay: 20 * time.Millisecond, Loss: 0.15},
		{Rate: 1_500_000, Delay: 20 * time.Millisecond, Queue: 25 * time.Millisecond},
		{Rate: 1_000_000, Delay: 20 * time.Millisecond, Jitter: 10 * time.Millisecond},
	} {
		run := joinMetered(t, bottleneck(t, link), 0, 5)
		finish(t, run)
		share := run.rate(2500*time.Millisecond, 5*time.Second) / float64(link.Rate)
		if t.Logf("%d bit/s, %v, loss %g: %.2f of the link", link.Rate, link.Delay, link.Loss, share); share < 0.78 || share > 1.03 {
			t.Error("that is too far from all of it")
		}
	}
}

func TestTheRateFollowsTheLinkDownAndUpAndLatencyFallsBack(t *testing.T) {
	link := netem.Impairments{Rates: []int{2_000_000, 400_000, 2_000_000}, Step: 4 * time.Second, Delay: 20 * time.Millisecond}
	run := joinMetered(t, bottleneck(t, link), 0, 12)
	finish(t, run)
	low, high := run.rate(5*time.Second, 8*time.Second), run.rate(10*time.Second, 12*time.Second)
	latency := run.Screen.Score(150, 240).Latency
	if t.Logf("%.0f, then %.0f bit/s; latency %v", low, high, latency); low < 300_000 || low > 410_000 || high < 1_500_000 || latency == 0 || latency > 100*time.Millisecond {
		t.Error("the sender did not follow")
	}
}

func TestTheRateRecoversFromATrickleWithinThreeSeconds(t *testing.T) {
	for trickle := 30_000; trickle < 50_000; trickle += 1000 {
		link := netem.Impairments{Rates: []int{trickle, 600_000}, Step: 6 * time.Second, Delay: 20 * time.Millisecond}
		run := joinMetered(t, bottleneck(t, link), 0, 11)
		finish(t, run)
		if rate := run.rate(9*time.Second, 11*time.Second); rate < 450_000 {
			t.Errorf("%.0f bit/s after %d", rate, trickle)
		}
	}
}

func TestAStalledLinkMakesTheSenderSkipAndLatencyFallsBackAfterIt(t *testing.T) {
	var chances strings.Builder
	for ms := 12; ms < 8000; ms += 12 {
		if ms < 2600 || ms > 3600 {
			fmt.Fprintln(&chances, ms)
		}
	}
	trace, err := netem.ReadTrace(strings.NewReader(chances.String()))
	if err != nil {
		t.Fatal(err)
	}
	link := netem.Impairments{Trace: trace, Delay: 20 * time.Millisecond, Queue: 5 * time.Second}
	run := joinMetered(t, bottleneck(t, link), 0, 6)
	finish(t, run)
	skipped, latency := run.Sender.Stats().Skipped, run.Screen.Score(135, 165).Latency
	if t.Logf("%d skipped; latency %v a second after", skipped, latency); skipped == 0 || latency == 0 || latency > 100*time.Millisecond {
		t.Error("the sender kept filling the queue")
	}
}

func TestTwoStreamsShareALinkFairly(t *testing.T) {
	for _, rate := range []int{1_000_000, 2_000_000} {
		// The second stream's frames fall at a different point between the first's each time. Closer than
		// this their trains lock together, and the shares can be as far apart as one to three.
		for _, phase := range []time.Duration{5 * time.Millisecond, 10 * time.Millisecond, 22 * time.Millisecond} {
			t.Run(fmt.Sprint(rate, "/", phase), func(t *testing.T) {
				world := bottleneck(t, netem.Impairments{Rate: rate, Delay: 20 * time.Millisecond})
				first, second := joinMetered(t, world, 0, 16), joinMetered(t, world, 2*time.Second+phase, 14)
				finish(t, first, second)
				a, b := first.rate(8*time.Second, 16*time.Second), second.rate(8*time.Second, 16*time.Second)
				latency := max(first.Screen.Score(240, 480).Latency, second.Screen.Score(180, 420).Latency)
				t.Logf("%.0f and %.0f bit/s, latency %v", a, b, latency)
				if max(a, b) > 1.5*min(a, b) || a+b < 0.8*float64(rate) || latency > 130*time.Millisecond {
					t.Error("that is no fair and full share")
				}
			})
		}
	}
}

// reno is a loss-based flow: a window that grows by a packet each round trip, and halves on a loss.
type reno struct {
	world                  *sim.World
	window, threshold      float64
	next, acked, recovered uint32
	heard                  time.Duration
	delivered              int
}

const renoFlow, renoPacket = 99, 1200

func (r *reno) send() {
	for ; float64(r.next-r.acked) < r.window; r.next++ {
		data := binary.BigEndian.AppendUint32(make([]byte, 0, renoPacket), r.next)
		r.world.Paths[0].Send(netem.Packet{Flow: renoFlow, Data: data[:renoPacket]}, r.world.Now)
	}
}

func (r *reno) onPacket(packet netem.Packet) {
	if packet.Direction == netem.Forward {
		r.delivered += renoPacket + 28
		r.world.Paths[0].Send(netem.Packet{Direction: netem.Reverse, Flow: renoFlow, Data: packet.Data[:4]}, r.world.Now)
		return
	}
	switch number := binary.BigEndian.Uint32(packet.Data); {
	case number > r.acked && r.acked >= r.recovered:
		r.window = max(r.window/2, 2)
		r.threshold, r.recovered = r.window, r.next
	case r.window < r.threshold:
		r.window++
	default:
		r.window += 1 / r.window
	}
	r.acked, r.heard = max(r.acked, binary.BigEndian.Uint32(packet.Data)+1), r.world.Now
	r.send()
}

func (r *reno) run(t *testing.T, until time.Duration) {
	for r.world.Now < until {
		if r.world.Now-r.heard > 600*time.Millisecond {
			r.acked, r.window, r.heard = r.next, 2, r.world.Now
			r.send()
		}
		if err := r.world.Run(r.world.Now + 100*time.Millisecond); err != nil {
			t.Fatal(err)
		}
	}
}

func TestNeitherWeNorALossBasedFlowStarve(t *testing.T) {
	for _, queue := range []time.Duration{50 * time.Millisecond, 200 * time.Millisecond, 500 * time.Millisecond} {
		const rate = 2_000_000
		world := bottleneck(t, netem.Impairments{Rate: rate, Delay: 20 * time.Millisecond, Queue: queue})
		run, rival := joinMetered(t, world, 0, 25), &reno{world: world, threshold: 1000, heard: 2 * time.Second}
		world.OnOther = rival.onPacket
		rival.run(t, 8*time.Second)
		rival.delivered = 0
		rival.run(t, 25*time.Second)
		ours, theirs := run.rate(8*time.Second, 25*time.Second)/rate, 8*float64(rival.delivered)/17/rate
		finish(t, run)
		if t.Logf("queue %v: we have %.2f of the link, and it %.2f", queue, ours, theirs); min(ours, theirs) < 0.2 {
			t.Error("one of the two starves")
		}
	}
}
