// Package transport is the half of the sender that faces the network. It paces packets, learns from
// feedback, answers losses, and tells the coder what each frame may spend.
package transport

import (
	"cmp"
	"log/slog"
	"math"
	"slices"
	"time"

	"tightrope/internal/media"
	"tightrope/internal/session/datagram"
	"tightrope/internal/study"
	"tightrope/internal/video/h264"
	"tightrope/proto"
	"tightrope/sender/internal/job"
	"tightrope/xlayer"
)

// Never is a time that does not come.
const Never = time.Duration(math.MaxInt64)

// ipHeader is the bytes of IPv4 and UDP, which rates on the wire include.
const ipHeader = 28

// Config has no defaults; the sender fills it in.
type Config struct {
	Stream        uint32
	Width, Height int
	Latency       time.Duration
	// Rate is where the paths start together, and if Pinned where they stay.
	Rate, MaxRate media.Bitrate
	Pinned        bool
	MTU, Paths    int
	// Wrapping is the bytes that each datagram gains on its way to the wire.
	Wrapping    int
	AssumedLoss float64
	Layered     bool
	// Delegated says that layers or a scheduler plan the frames, with neither sliding parity nor anchors.
	Delegated bool
	// Channels is how many the sound has.
	Channels int
	// Data says that the receiver's datagrams are taken.
	Data bool
	// Slotted gives each frame one frame time, on paths that keep their order and do not fail.
	Slotted  bool
	Menu     study.Menu
	Oracle   study.Oracle
	Counters study.Counters
	Log      *slog.Logger
}

// Stats are totals and the present estimates.
type Stats struct {
	VideoBytes, ParityBytes, ResentBytes, SoundBytes int64
	Rate                                             media.Bitrate
	RTT                                              time.Duration
	Loss, Burst                                      float64
	Connected                                        bool
	Data                                             datagram.Counts
}

// Transport is for one goroutine at a time.
type Transport struct {
	config Config
	paths  []*path
	stats  Stats

	// Energy may be set at any time.
	Energy float64

	onWire, onRadio regime
	protection      protection
	// pairing says that the paths are measured by packet pairs, beside their frames.
	pairing bool

	// newest is the last frame given to Commit, as a heartbeat tells of it.
	newest    header
	started   bool
	startedAt time.Duration
	// open holds the blocks without a verdict, oldest first.
	open []*block
	keys keys
	// awaited is the first frame without a verdict, and outcomes the verdicts not yet passed on.
	awaited  int64
	outcomes []job.Outcome
	// unmended says that one of those tells of damage, which every frame since may have inherited.
	unmended bool

	// interval and encoding are the last frame's. Total is the paths' rates together, sound included.
	interval, encoding time.Duration
	total              media.Bitrate
	// repairAge is what the receiver is told to expect.
	repairAge time.Duration
	// packetRate is how many have lately left in a second, as of sentAt.
	packetRate float64
	sentAt     time.Duration
	// trainAt is when two packets last left in a row, on any path.
	trainAt time.Duration
	sound   soundQueue
	data    datagram.End
	menu    menu
	anchors anchors
	// payload is the size of packets that sliding parity was last planned for.
	payload int
	prices  xlayer.Prices
	// repairing is the blocks behind the last brief's Repairs.
	repairing []*block
	optimism  job.Optimism
	radio     radio

	receiver     uint32
	heard        time.Duration // any feedback; -1 before the first
	wantBaseline bool
	// These are the receiver's last word, which outlasts an outage.
	independentSlices, canInherit, takesSliding bool
	endedAt                                     time.Duration
	endConfirmed                                bool
	warnedLate                                  bool

	solver   xlayer.Solver
	coder    proto.Coder
	codec    proto.Codec
	feedback proto.Feedback
	datagram []byte
}

// New returns a transport that has sent nothing.
func New(config Config) *Transport {
	t := &Transport{config: config, heard: -1, endedAt: Never, radio: radio{most: config.MaxRate}}
	for index := range config.Paths {
		t.paths = append(t.paths, newPath(index, config))
	}
	if config.Oracle.Medium != nil {
		t.radio = radio{medium: *config.Oracle.Medium, until: Never}
	}
	// Bonded paths need their capacities even if their sum is pinned.
	t.onWire, t.onRadio = adaptive{t}, airtime{pinned{t}, airtimeShare}
	if config.Pinned && (!t.bonded() || config.Slotted) {
		t.onWire = pinned{t}
	}
	if config.Pinned {
		t.config.MaxRate = config.Rate
	}
	if config.Slotted {
		t.onWire, t.onRadio = slotted{t.onWire, t}, slotted{airtime{pinned{t}, 1}, t}
	}
	t.SetStock(false)
	return t
}

// feedbackTimeout is how long without feedback before we run open loop. It outlasts most cellular stalls,
// in which frames are better skipped.
const feedbackTimeout = time.Second

func (t *Transport) connected(now time.Duration) bool {
	return t.heard >= 0 && now-t.heard < feedbackTimeout
}

// openLoop says that the far end may be a stock player, which can neither ask nor tell.
func (t *Transport) openLoop(now time.Duration) bool { return !t.connected(now) && !t.config.Slotted }

// Feedback takes a datagram that came in on a path.
func (t *Transport) Feedback(index int, packet []byte, now time.Duration) error {
	if report, ok := proto.ParseChannelReport(packet); ok {
		t.onChannelReport(report, now)
		return nil
	}
	if stream, payload, ok := datagram.ParseRTCP(packet); ok {
		t.onData(stream, payload, now)
		return nil
	}
	f := &t.feedback
	if err := f.Unmarshal(packet); err != nil {
		return err
	}
	if f.Stream != t.config.Stream || max(int(f.Path), index) >= len(t.paths) || !t.started {
		return nil
	}
	if t.heard >= 0 && f.Receiver != t.receiver {
		t.keys.broken = true
	}
	t.receiver, t.heard = f.Receiver, now
	if t.paths[f.Path].onFeedback(f, len(packet)+t.config.Wrapping+ipHeader, t.paths[index], now) {
		if t.probing(t.paths[f.Path]) && !t.bonded() && !t.radio.active(now) && !t.config.Slotted {
			t.paths[f.Path].presumeLosses(now)
		}
		t.onVerdicts(f)
		t.onKeyRequest(f.WantKey, now)
		t.wantBaseline = t.wantBaseline || f.WantBaseline
		t.sound.unwanted, t.independentSlices, t.canInherit, t.takesSliding = !f.WantSound, f.IndependentSlices, f.CanInherit, f.TakesSliding
		t.endConfirmed = f.Ended && t.endedAt != Never
	}
	t.setDataTerms(t.paths[index])
	t.watchPaths(now)
	t.repair(now)
	return nil
}

// mostOutcomes bounds the verdicts that wait for a source that has paused.
const mostOutcomes = 2048

func (t *Transport) onVerdicts(f *proto.Feedback) {
	frame := t.awaited + int64(int16(f.FirstVerdict-t.wire(t.awaited)))
	if len(f.Verdicts) > 0 && frame > t.awaited {
		// What the receiver holds can no longer be known.
		t.keys.broken, t.awaited = true, min(frame, t.newest.frame+1)
	}
	for _, verdict := range f.Verdicts {
		t.keys.shown = true
		frame += int64(verdict.Frames)
		for ; t.awaited < min(frame, t.newest.frame+1) && len(t.outcomes) < mostOutcomes; t.awaited++ {
			t.outcomes = append(t.outcomes, job.Outcome{Frame: t.awaited, Final: true, Slices: h264.SliceSet(verdict.Concealed)})
			if b := t.sentBlock(t.awaited); b != nil {
				if t.unmended = t.unmended || verdict.Concealed != 0; b.needy && b.promised > 0 {
					t.optimism.Add(b.promised, verdict.Concealed != 0)
				}
			}
		}
	}
	t.closeBlocks()
}

// sentBlock returns a frame's first open block, or nil.
func (t *Transport) sentBlock(frame int64) *block {
	index, found := slices.BinarySearchFunc(t.open, frame, func(b *block, frame int64) int { return cmp.Compare(b.frame, frame) })
	if !found {
		return nil
	}
	return t.open[index]
}

// closeBlocks drops the blocks that have a verdict, or are too old to get one soon.
func (t *Transport) closeBlocks() {
	const mostOpen, mostBytes = 1024, 32 << 20
	closed, bytes := 0, 0
	for _, b := range t.open {
		bytes += b.count * b.longest
	}
	for ; closed < len(t.open); closed++ {
		b := t.open[closed]
		// A key frame must not cut the picture before it short for a stock player.
		wanted := b.frame >= t.awaited || t.heard < 0 && t.queued(b)
		if wanted && len(t.open)-closed <= mostOpen && bytes <= mostBytes {
			break
		}
		bytes -= b.count * b.longest
		b.close()
	}
	t.open = slices.Delete(t.open, 0, closed)
}

func (t *Transport) queued(b *block) bool {
	return slices.ContainsFunc(t.paths, func(p *path) bool {
		return slices.ContainsFunc(p.queue, func(o outgoing) bool { return o.block == b })
	})
}

func (t *Transport) wire(frame int64) uint16 { return uint16(frame) + t.config.Counters.FirstFrame }

// End announces that the newest frame is the last.
func (t *Transport) End(now time.Duration) { t.endedAt = min(t.endedAt, now) }

// Done says that the receiver has confirmed the end, or that we have waited long enough.
func (t *Transport) Done(now time.Duration) bool {
	if t.endedAt == Never {
		return false
	}
	wait := 2*time.Second + t.config.Latency
	if t.heard < 0 {
		wait = feedbackTimeout
	}
	return !t.started || t.endConfirmed || now-t.endedAt > wait
}

// Stale says that the receiver's picture is not the last one given, or not sharp, and that only another frame
// can mend it.
func (t *Transport) Stale(now time.Duration, sharp bool) bool {
	return t.started && (t.keyDue(now) || t.newest.count == 0 || !sharp && t.connected(now) || t.unmended && t.awaited > t.newest.frame)
}

// Stats returns the totals, with the estimates averaged over the paths that are up.
func (t *Transport) Stats(now time.Duration) Stats {
	stats := t.stats
	stats.Connected, stats.Data = t.connected(now), t.data.Counts
	for _, p := range t.paths {
		stats.Rate += p.rate
	}
	for _, p := range t.paths {
		if share := float64(p.rate / stats.Rate); share > 0 {
			stats.RTT += time.Duration(share * float64(p.smoothRTT))
			stats.Loss += share * p.loss.Share()
			stats.Burst += share * p.loss.Burst()
		}
	}
	stats.Rate = t.total
	return stats
}
