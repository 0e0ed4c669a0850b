package congestion

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"tightrope/internal/media"
)

const ms = time.Millisecond

// bottleneck is a path whose every arrival and loss the controller hears of at once.
type bottleneck struct {
	rate  func(now time.Duration) media.Bitrate
	delay func(now time.Duration) time.Duration
	// drops, if set, sees each packet.
	drops func(bytes float64, now time.Duration) bool
}

func constant[T any](value T) func(time.Duration) T { return func(time.Duration) T { return value } }

func stepping[T any](before, after T) func(time.Duration) T {
	return func(now time.Duration) T {
		if now < 4*time.Second {
			return before
		}
		return after
	}
}

// run sends thirty trains a second at the target, and returns the mean target from one time to another.
func (b bottleneck) run(from, to time.Duration) media.Bitrate {
	return b.watch(from, to, func(*Controller, time.Duration) {})
}

// watch is run, and shows the controller before each train of that time.
func (b bottleneck) watch(from, to time.Duration, see func(c *Controller, now time.Duration)) media.Bitrate {
	const interval, packet = time.Second / 30, 600.0
	c := NewController(800_000, 8_000_000)
	var free, sent time.Duration
	var order int64
	var sum, frames media.Bitrate
	for now := interval; now < to; now += interval {
		target := c.Target(now)
		if now >= from {
			sum, frames = sum+target, frames+1
			see(c, now)
		}
		sent = max(sent, now)
		for i := range max(2, int(math.Round((target.Bytes(interval)-target.Bytes(max(0, free-now)/3))/packet))) {
			waited := max(0, free-sent)
			lost := b.drops != nil && b.drops(packet, sent)
			if order++; !lost {
				free = sent + waited + b.rate(sent).Time(packet)
				c.OnArrival(Arrival{Sent: sent, Arrived: free + b.delay(sent), Bytes: packet, Order: order, Paced: i > 0}, sent)
			}
			c.OnFate(Fate{Sent: sent, Bytes: packet, Waited: waited, Lost: lost}, sent)
			sent += c.Pace().Time(packet)
		}
	}
	return sum / frames
}

func TestTheTargetFollowsWhatThePathCarries(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	tokens, filled := 0.0, time.Duration(0)
	policer := func(bytes float64, now time.Duration) bool {
		if tokens, filled = min(tokens+media.Bitrate(1e6).Bytes(now-filled), 15_000), now; tokens < bytes {
			return true
		}
		tokens -= bytes
		return false
	}
	megabit, short := constant[media.Bitrate](1e6), constant(20*ms)
	for name, c := range map[string]struct {
		path     bottleneck
		from, to time.Duration
		want     media.Bitrate
	}{
		"steady":         {bottleneck{megabit, short, nil}, time.Second, 4 * time.Second, 1e6},
		"a fall":         {bottleneck{stepping[media.Bitrate](2e6, 5e5), short, nil}, 4700 * ms, 6 * time.Second, 5e5},
		"a rise":         {bottleneck{stepping[media.Bitrate](5e5, 2e6), short, nil}, 4700 * ms, 6 * time.Second, 2e6},
		"a longer route": {bottleneck{megabit, stepping(20*ms, 70*ms), nil}, 4500 * ms, 7 * time.Second, 1e6},
		"a route that grows by degrees": {bottleneck{megabit, func(now time.Duration) time.Duration {
			return 20*ms + min(max(now-4*time.Second, 0), 300*ms)/6
		}, nil}, 6500 * ms, 9 * time.Second, 1e6},
		"random loss": {bottleneck{megabit, short, func(float64, time.Duration) bool { return random.Float64() < 0.15 }}, time.Second, 10 * time.Second, 1e6},
		"a policer":   {bottleneck{constant[media.Bitrate](1e8), short, policer}, 6 * time.Second, 20 * time.Second, 1e6},
	} {
		if got := c.path.run(c.from, c.to); got < 0.85*c.want || got > 1.1*c.want {
			t.Errorf("%s: the target is %.0f bit/s, on a path of %.0f", name, got, c.want)
		}
	}
}

func TestLossThatSetsInOnACleanPathStaysExpected(t *testing.T) {
	const seeds, rate = 100, 1e6
	for _, loss := range []float64{0.06, 0.1, 0.15, 0.25} {
		var unguarded, frames, share float64
		for seed := range uint64(seeds) {
			random, chance := rand.New(rand.NewPCG(seed, 1)), stepping(0, loss)
			path := bottleneck{constant[media.Bitrate](rate), constant(20 * ms), func(_ float64, now time.Duration) bool {
				return random.Float64() < chance(now)
			}}
			share += float64(path.watch(5500*ms, 15*time.Second, func(c *Controller, now time.Duration) {
				if frames++; float64(c.Expected(now).Loss) < loss/3 {
					unguarded++
				}
			})) / rate / seeds
		}
		if t.Logf("at %.2f: %.4f of frames expect little loss, and the target is %.3f of the path", loss, unguarded/frames, share); unguarded/frames > 0.01 || share < 0.9 {
			t.Fail()
		}
	}
}

func TestASmallBufferIsToldFromChance(t *testing.T) {
	for name, c := range map[string]struct {
		holds, least, most float64
	}{"small": {4000, 2500, 4500}, "large": {1e6, 0, 0}} {
		random := rand.New(rand.NewPCG(1, 2))
		var b buffer
		for range 500 {
			depth := 1200 + 6000*random.Float64()
			b.add(depth > c.holds || random.Float64() < 0.05, depth)
		}
		if b.limit < c.least || b.limit > c.most {
			t.Errorf("%s: the limit is %.0f bytes", name, b.limit)
		}
	}
}

func TestPacketsReleasedTogetherShowNoMoreThanTheirPace(t *testing.T) {
	const pace media.Bitrate = 1e6
	c := NewController(pace, 100e6)
	for order := range int64(200) {
		// The path holds all that is sent in each half second.
		sent := time.Duration(order) * pace.Time(1000)
		arrived := sent.Truncate(500*ms) + 520*ms
		c.OnArrival(Arrival{Sent: sent, Arrived: arrived, Bytes: 1000, Order: order + 1, Paced: true}, arrived)
		if order > 20 && c.Capacity() > 1.2*pace {
			t.Fatalf("after %d packets the capacity is %.0f", order+1, c.Capacity())
		}
	}
}

func TestPacketsLostPastTheBottleneckAreNobodyElsesQueue(t *testing.T) {
	const rate media.Bitrate = 1e6
	c, random := NewController(rate, 8e6), rand.New(rand.NewPCG(1, 1))
	var free time.Duration
	for order := range int64(1200) {
		// Trains of twelve fill nearly all the link.
		sent := time.Duration(order/12)*100*ms + time.Duration(order%12)*4*ms
		if free = max(free, sent) + rate.Time(1000); order > 24 && random.IntN(4) == 0 {
			c.OnGap(sent, 1000)
			continue
		}
		c.OnArrival(Arrival{Sent: sent, Arrived: free + 20*ms, Bytes: 1000, Order: order + 1, Paced: order%12 > 0}, free+40*ms)
	}
	if c.Jitter() > noise || !c.Steady() || c.Shared() || c.Target(free) < 0.95*rate {
		t.Errorf("jitter %v, steady %t, shared %t, target %.0f", c.Jitter(), c.Steady(), c.Shared(), c.Target(free))
	}
}
