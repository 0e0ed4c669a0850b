package netem

import (
	"cmp"
	"math"
	"math/rand/v2"
	"time"

	"tightrope/xlayer"
)

// mix is the SplitMix64 finaliser, which makes neighbouring seeds and counters unrelated.
func mix(x uint64) uint64 {
	x += 0x9E3779B97F4A7C15
	x = (x ^ x>>30) * 0xBF58476D1CE4E5B9
	x = (x ^ x>>27) * 0x94D049BB133111EB
	return x ^ x>>31
}

// randomStreams has a stream for each kind of draw, so that adding jitter leaves the pattern of loss alone.
type randomStreams struct {
	loss, medium, timing, tail, bunch *rand.Rand
	// fates are the sources of loss and medium.
	fates [2]*rand.PCG
	seed  uint64
}

func newRandomStreams(seed uint64, direction Direction) randomStreams {
	source := func(kind uint64) *rand.PCG {
		return rand.NewPCG(mix(seed), mix(mix(seed)+kind<<1+uint64(direction)))
	}
	fates := [2]*rand.PCG{source(1), source(2)}
	return randomStreams{rand.New(fates[0]), rand.New(fates[1]), rand.New(source(3)), rand.New(source(4)), rand.New(source(5)), fates, seed}
}

// restart makes the next draws of loss and medium depend on the seed and a packet's luck alone.
func (r *randomStreams) restart(luck uint64) {
	for kind, source := range r.fates {
		source.Seed(mix(r.seed), mix(mix(luck)+uint64(kind)))
	}
}

func happens(random *rand.Rand, chance float64) bool { return chance > 0 && random.Float64() < chance }

// lossChain is a Gilbert-Elliott chain, stepped once for each packet, or by time if loss comes in fades.
type lossChain struct {
	bad, started bool
	fades        spells
}

// badShare is how much of its time the chain spends in the bad state, or 0 if it never changes state.
func (m *Impairments) badShare() float64 {
	badLoss := cmp.Or(m.BadLoss, 1)
	if m.Loss <= m.GoodLoss || m.Loss >= badLoss {
		return 0
	}
	return (m.Loss - m.GoodLoss) / (badLoss - m.GoodLoss)
}

func (c *lossChain) configure(m *Impairments, now time.Duration) {
	if share := m.badShare(); share > 0 {
		c.fades.configure(m.Fade, time.Duration(min(float64(m.Fade)*(1-share)/share, float64(maxGap))), now)
	}
}

func (c *lossChain) lost(m *Impairments, random *rand.Rand, at time.Duration) bool {
	badShare := m.badShare()
	if badShare == 0 {
		c.started = false
		return happens(random, m.Loss)
	}
	switch {
	case m.Fade > 0:
		c.bad = c.fades.left(at) > 0
	case !c.started || m.Burst*(1-badShare) <= 1:
		c.bad, c.started = happens(random, badShare), true
	case c.bad:
		c.bad = !happens(random, 1/m.Burst)
	default:
		c.bad = happens(random, badShare/(1-badShare)/m.Burst)
	}
	if c.bad {
		return happens(random, cmp.Or(m.BadLoss, 1))
	}
	return happens(random, m.GoodLoss)
}

// rayleighFade is how far the SNR of the nth packet lies from the mean. It is a function of n
// and not a stream, so that a simulator can look ahead.
func rayleighFade(seed, n uint64) xlayer.Decibels {
	uniform := (float64(mix(mix(^seed)+n)>>12) + 0.5) / (1 << 52)
	return xlayer.ToDecibels(-math.Log(uniform))
}

// classDelay draws from a service class's shifted gamma.
func classDelay(class xlayer.ServiceClass, random *rand.Rand) time.Duration {
	delay := class.Shift
	for range class.Hops {
		delay += class.HopDelay * xlayer.Seconds(random.ExpFloat64())
	}
	return duration(delay)
}

func duration(s xlayer.Seconds) time.Duration {
	return time.Duration(math.Round(min(float64(s), maxDelay.Seconds()) * float64(time.Second)))
}
