package transport

import (
	"log/slog"
	"math"
	"slices"
	"testing"
	"time"

	"tightrope/internal/study"
	"tightrope/proto"
	"tightrope/sender/internal/job"
	"tightrope/xlayer"
)

const ms, interval = time.Millisecond, 40 * time.Millisecond

func config() Config {
	return Config{
		Stream: 7, Width: 64, Height: 64, Latency: 300 * ms, Rate: 1e6, MaxRate: 8e6, Pinned: true, MTU: 1200, Paths: 1,
		Log: slog.New(slog.DiscardHandler),
	}
}

func TestEachRegimeGivesAFrameItsBudget(t *testing.T) {
	radio := study.Oracle{Medium: &xlayer.Medium{Kind: xlayer.RCPC, Rate: 2e6, SNR: 10}}
	for _, c := range []struct {
		name           string
		change         func(*Config)
		rate           float64
		hard, openLoop bool
	}{
		{"pinned", func(*Config) {}, 1e6, false, true},
		{"adaptive, before any feedback", func(c *Config) { c.Pinned = false }, 1e6, false, true},
		{"on a radio", func(c *Config) { c.Pinned, c.Oracle = false, radio }, airtimeShare * 2e6, true, true},
		{"slotted", func(c *Config) { c.Slotted = true }, 1e6, true, false},
		{"slotted on a radio", func(c *Config) { c.Pinned, c.Slotted, c.Oracle = false, true, radio }, 2e6, true, false},
	} {
		settings := config()
		c.change(&settings)
		tr := New(settings)
		// One interval has earned one frame's share, with no debt or credit.
		brief := tr.Brief(0, interval, 0, interval, interval)
		if rate := float64(tr.Stats(interval).Rate); math.Abs(rate/c.rate-1) > 1e-9 || math.Abs(brief.Fullness-1) > 1e-9 || brief.Hard != c.hard || brief.OpenLoop != c.openLoop {
			t.Errorf("%s: %.0f bit/s, fullness %g, hard %t, open loop %t", c.name, rate, brief.Fullness, brief.Hard, brief.OpenLoop)
		}
	}
}

// drain returns what the transport sends up to a time.
func drain(t *testing.T, tr *Transport, now, until time.Duration) (packets []proto.Packet) {
	t.Helper()
	for ; now <= until; now += ms {
		for out, ok := tr.Poll(now); ok; out, ok = tr.Poll(now) {
			p, err := new(proto.Codec).Parse(slices.Clone(out.Data))
			if err != nil {
				t.Fatal(err)
			}
			packets = append(packets, p)
		}
	}
	return packets
}

func TestALossIsResentOnlyWhereThatHelps(t *testing.T) {
	for _, c := range []struct {
		name          string
		parity        int
		stock, forbid bool
		heard         time.Duration
		resent        bool
	}{
		{name: "in time", heard: 140 * ms, resent: true},
		{name: "parity has mended it", parity: 1, heard: 140 * ms},
		{name: "too late", heard: 900 * ms},
		{name: "stock", stock: true, heard: 140 * ms},
		{name: "off the menu", forbid: true, heard: 140 * ms},
	} {
		settings := config()
		settings.Menu.NoResend = c.forbid
		tr := New(settings)
		tr.SetStock(c.stock)
		for frame := range int64(2) {
			now := time.Duration(frame+1) * interval
			brief := tr.Brief(frame, interval, 0, now, now)
			block := job.Block{
				SliceRows: 4, Payload: 500, Parity: slices.Repeat(brief.Routes[:1], c.parity),
				Slices: []job.Slice{{NAL: append([]byte{0x41}, make([]byte, 1400)...), Route: brief.Routes[0], Damage: 1e9}},
			}
			if err := tr.Commit(&brief, job.Result{Blocks: []job.Block{block}, Prices: xlayer.Prices{Time: 1}}, now, now); err != nil {
				t.Fatal(err)
			}
			drain(t, tr, now, now+interval-ms)
		}
		// The second of six Media packets is missing, and the rest came long enough ago to rule out reordering.
		const ago = 70 * ms
		report := proto.Feedback{Stream: 7}
		report.Arrivals[0].Ago = []time.Duration{ago, proto.Missing, ago, ago, ago, ago}
		report.Arrivals[2].Ago = slices.Repeat([]time.Duration{ago}, 2*c.parity)
		if err := tr.Feedback(0, report.Append(nil, 1200), c.heard); err != nil {
			t.Fatal(err)
		}
		resent := slices.ContainsFunc(drain(t, tr, c.heard, c.heard+10*ms), func(p proto.Packet) bool { return p.Kind == proto.Resent && p.Original == 1 })
		if resent != c.resent {
			t.Errorf("%s: resent %t", c.name, resent)
		}
	}
}

func TestAnArrivalFromBeforeThePacketLeftIsNotTimed(t *testing.T) {
	for ago, timed := range map[time.Duration]bool{0: true, 90 * ms: true, 200 * ms: false, 7 * time.Second: false} {
		tr := New(config())
		brief := tr.Brief(0, interval, 0, interval, interval)
		block := job.Block{SliceRows: 4, Payload: 500, Slices: []job.Slice{{NAL: []byte{0x41, 1}, Route: brief.Routes[0]}}}
		if err := tr.Commit(&brief, job.Result{Blocks: []job.Block{block}}, interval, interval); err != nil {
			t.Fatal(err)
		}
		drain(t, tr, interval, interval+ms)
		report := proto.Feedback{Stream: 7}
		report.Arrivals[0].Ago = []time.Duration{ago}
		if err := tr.Feedback(0, report.Append(nil, 1200), interval+100*ms); err != nil {
			t.Fatal(err)
		}
		if e := tr.paths[0].ledger.at(1); e.fate != arrived || e.timed != timed {
			t.Errorf("%v ago: %+v", ago, e)
		}
	}
}
