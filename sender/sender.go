// Package sender turns pictures into Tightrope packets, choosing for each frame the coding, parity
// and resends that lose the viewer least.
//
// Live does so on UDP sockets. Sender is the state machine under it, with no socket, goroutine or
// clock of its own: times are durations since any fixed origin.
package sender

import (
	"errors"
	"fmt"
	"image"
	"math/bits"
	"math/rand/v2"
	"net/netip"
	"sync"
	"time"

	"tightrope/internal/media"
	"tightrope/internal/schedule"
	"tightrope/proto"
	"tightrope/sender/internal/coder"
	"tightrope/sender/internal/job"
	"tightrope/sender/internal/layers"
	"tightrope/sender/internal/sound"
	"tightrope/sender/internal/transport"
	"tightrope/xlayer"
)

// Packet is a datagram to send on a path, with a mark for its IP header.
type Packet struct {
	Path int
	DSCP uint8
	Data []byte
}

// Stats are totals since New, and the present estimates.
type Stats struct {
	// Frames counts pictures given, Skipped those not sent, and Misses those that broke a budget.
	Frames, Skipped, Misses int64
	// The bytes are as on the wire, headers included.
	VideoBytes, ParityBytes, ResentBytes, SoundBytes int64
	// Rate is the target, in bits a second.
	Rate int
	RTT  time.Duration
	// Loss is the share of packets lost, and Burst the mean length of a run of them.
	Loss, Burst float64
	// QP, Width and Height are the last frame's, and Effort, from 0 to 4, how hard the coder works.
	QP                    float64
	Width, Height, Effort int
	// Connected says that feedback is coming.
	Connected bool
	// These count datagrams of data. An unconfirmed one was sent, and may or may not have arrived.
	DataSent, DataReceived, DataRefused, DataUnconfirmed int64
}

// Sender is the sending state machine. Encode and Spent may run on one goroutine while others call
// the rest, so that pacing and feedback do not wait for a picture.
type Sender struct {
	config Config
	coder  *coder.Coder
	// top is the coder, or the layers on top of it.
	top interface {
		Admit(img *image.YCbCr, brief *job.Brief) (*image.YCbCr, error)
		Code(source *image.YCbCr, brief *job.Brief) (job.Result, error)
		Close()
	}

	// sound is nil without channels, and its lock is taken before mu.
	soundMu sync.Mutex
	sound   *sound.Coder

	mu        sync.Mutex
	transport *transport.Transport
	stats     Stats
	cadence   cadence
	// sharp says that coding the last picture again would gain nothing that can be seen.
	sharp bool
	// now is the latest time that any call has given.
	now    time.Duration
	warned bool
}

// New returns a sender, which must be closed.
func New(config Config) (*Sender, error) {
	config = config.withDefaults()
	if err := config.validate(); err != nil {
		return nil, err
	}
	o, grid := config.steering(), layers.Grid{Temporal: config.TemporalLayers, Quality: config.QualityLayers}
	layered := grid.Temporal*grid.Quality > 1
	if layered {
		config.Threads = 1 // a layer is one slice
	}
	c, err := coder.New(coder.Config{
		Format: config.Format, Baseline: config.Baseline, HalfSize: config.HalfSize, Reach: grid.Period(),
		Effort: config.Effort, Latency: config.Latency, Threads: config.Threads, Recycle: !layered,
		Slotted: o.Paper, Menu: o.Menu, Solve: o.Solve, Tracer: &o.Tracer, Log: config.Logger,
	})
	if err != nil {
		return nil, err
	}
	s := &Sender{config: config, coder: c, top: c, cadence: cadence{nominal: config.Format.Interval()}}
	if config.Channels > 0 {
		if s.sound, err = sound.New(config.Channels); err != nil {
			c.Close()
			return nil, err
		}
	}
	if layered && c.Steerable() {
		s.top = layers.New(c, layers.Config{Grid: grid, Menu: o.Menu, Planners: o.Planners, Tracer: &o.Tracer})
	}
	if references := c.Params().References; references < grid.Period() {
		config.Logger.Warn("decoders hold too few pictures of this size for so many temporal layers", "layers", bits.Len(uint(references)))
	}
	s.transport = transport.New(transport.Config{
		Stream: rand.New(rand.NewPCG(config.Seed, 0)).Uint32() >> 8,
		Width:  config.Format.Width, Height: config.Format.Height, Latency: config.Latency,
		Rate: media.Bitrate(config.startingRate()), MaxRate: media.Bitrate(max(config.MaxRate, config.Rate)),
		Pinned: config.Rate > 0, MTU: config.MTU, Wrapping: config.wrapping, Paths: config.Paths, AssumedLoss: config.AssumedLoss,
		Layered: config.QualityLayers > 1, Delegated: layered || config.Scheduler != nil, Channels: config.Channels, Data: config.Data,
		Slotted: o.Paper, Menu: o.Menu, Oracle: o.Oracle, Counters: o.Counters, Log: config.Logger,
	})
	s.transport.Energy = config.Energy
	return s, nil
}

// Close frees the encoder. No call may be under way.
func (s *Sender) Close() { s.top.Close() }

// lockAt locks the sender, and returns the time, which never goes back.
func (s *Sender) lockAt(now time.Duration) time.Duration {
	s.mu.Lock()
	s.now = max(s.now, now)
	return s.now
}

// Encode takes the next picture, in 4:2:0, and keeps nothing of it. It takes some milliseconds.
// Afterwards there are packets to Poll.
func (s *Sender) Encode(img *image.YCbCr, captured, now time.Duration) error {
	if f := s.config.Format; img.SubsampleRatio != image.YCbCrSubsampleRatio420 || img.Rect.Size() != image.Pt(f.Width, f.Height) {
		return fmt.Errorf("the picture is %v in %v, and the stream %dx%d in 4:2:0", img.Rect.Size(), img.SubsampleRatio, f.Width, f.Height)
	}
	brief := s.brief(captured, now)
	commit := func(result job.Result, err error) error {
		if err != nil {
			return err
		}
		return s.commit(&brief, result, captured)
	}
	source, err := s.top.Admit(img, &brief)
	switch {
	case source == nil:
		return commit(job.Result{}, err)
	case s.config.Scheduler == nil:
		return commit(s.top.Code(source, &brief))
	}
	f, _, err := s.coder.Draft(source, &brief)
	if err == nil {
		s.config.Scheduler.Offer(schedule.Draft{Problem: &f.Problem, Send: func(plan xlayer.Plan) error { return commit(f.Commit(plan)) }})
	}
	return err
}

func (s *Sender) brief(captured, now time.Duration) job.Brief {
	stride := s.coder.Stride()
	_, encoding := s.coder.Effort()
	now = s.lockAt(now)
	defer s.mu.Unlock()
	brief := s.transport.Brief(s.stats.Frames, s.cadence.next(captured)*time.Duration(stride), encoding, captured, now)
	brief.Skip = brief.Skip || brief.Frame%int64(stride) != 0 && !brief.Key
	return brief
}

func (s *Sender) commit(brief *job.Brief, result job.Result, captured time.Duration) error {
	now := s.lockAt(0)
	defer s.mu.Unlock()
	s.stats.Frames++
	if len(result.Blocks) == 0 {
		s.stats.Skipped++
	}
	if result.Missed {
		s.stats.Misses++
	}
	s.stats.QP, s.stats.Width, s.stats.Height = s.coder.QP, s.coder.Params().Width, s.coder.Params().Height
	s.sharp = s.coder.Sharp()
	s.stats.Effort, _ = s.coder.Effort()
	return s.transport.Commit(brief, result, captured, now)
}

// EncodeSound takes any number of samples at 48 kHz, with Config.Channels interleaved, and keeps nothing
// of them. Captured is when the first was taken, on the pictures' clock. A sound card's drift from that
// clock is followed, and a step of over 80 ms is taken for a gap. Afterwards there may be packets to Poll.
func (s *Sender) EncodeSound(samples []int16, captured, now time.Duration) error {
	if channels := s.config.Channels; channels == 0 || len(samples)%channels != 0 {
		return fmt.Errorf("%d samples do not fit a stream whose Config.Channels is %d", len(samples), channels)
	}
	s.soundMu.Lock()
	defer s.soundMu.Unlock()
	now = s.lockAt(now)
	brief := s.transport.SoundBrief(now)
	s.mu.Unlock()
	frames, err := s.sound.Code(samples, captured, brief)
	if err != nil {
		return err
	}
	now = s.lockAt(now)
	defer s.mu.Unlock()
	s.transport.QueueSound(frames, now)
	return nil
}

// Spent tells how long the last Encode really took. Effort, threads and size follow the time there is. Without
// it they stay fixed, and the output depends on the inputs alone.
func (s *Sender) Spent(d time.Duration) { s.coder.Spent(d) }

// Stale says that the receiver lacks the last picture, has it only coarsely, or wants a key frame. If the source has paused,
// give Encode its last picture again.
func (s *Sender) Stale(now time.Duration) bool {
	now = s.lockAt(now)
	defer s.mu.Unlock()
	return s.transport.Stale(now, s.sharp)
}

// Feedback takes a datagram that came in on a path.
func (s *Sender) Feedback(path int, datagram []byte, now time.Duration) {
	s.lockAt(now)
	defer s.mu.Unlock()
	if err := s.transport.Feedback(path, datagram, now); errors.Is(err, proto.ErrVersion) && !s.warned {
		s.warned = true
		s.config.Logger.Warn(err.Error())
	}
}

// Poll returns a packet that is due. Call it until it reports false. The packet's data is valid
// until the next call.
func (s *Sender) Poll(now time.Duration) (Packet, bool) {
	now = s.lockAt(now)
	defer s.mu.Unlock()
	packet, ok := s.transport.Poll(now)
	return Packet(packet), ok
}

// Deadline is when to Poll next if nothing else happens first, or math.MaxInt64.
func (s *Sender) Deadline() time.Duration {
	now := s.lockAt(0)
	defer s.mu.Unlock()
	return s.transport.Deadline(now)
}

// End tells the receiver that the last picture has been given.
func (s *Sender) End(now time.Duration) {
	now = s.lockAt(now)
	defer s.mu.Unlock()
	s.transport.End(now)
}

// Done says that the receiver has the whole stream, or that two seconds have passed in vain.
func (s *Sender) Done(now time.Duration) bool {
	now = s.lockAt(now)
	defer s.mu.Unlock()
	return s.transport.Done(now)
}

// SetPlain switches to stock x264, as it is usually sent, with no protection, or back.
func (s *Sender) SetPlain(stock bool) {
	s.lockAt(0)
	defer s.mu.Unlock()
	s.transport.SetStock(stock)
}

// SetEnergy changes Config.Energy.
func (s *Sender) SetEnergy(energy float64) {
	s.lockAt(0)
	defer s.mu.Unlock()
	if energy >= 0 {
		s.transport.Energy = energy
	}
}

// Stats returns the totals.
func (s *Sender) Stats() Stats {
	now := s.lockAt(0)
	defer s.mu.Unlock()
	stats, link := s.stats, s.transport.Stats(now)
	stats.VideoBytes, stats.ParityBytes, stats.ResentBytes = link.VideoBytes, link.ParityBytes, link.ResentBytes
	stats.SoundBytes = link.SoundBytes
	stats.DataSent, stats.DataReceived = link.Data.Sent, link.Data.Received
	stats.DataRefused, stats.DataUnconfirmed = link.Data.Refused, link.Data.Unconfirmed
	stats.Rate, stats.RTT, stats.Loss, stats.Burst, stats.Connected = int(link.Rate), link.RTT, link.Loss, link.Burst, link.Connected
	return stats
}

// SDP describes the stream to a stock RTP player that listens at addr.
func (s *Sender) SDP(addr netip.AddrPort) string {
	host, family := addr.Addr().Unmap().WithZone(""), "IP4"
	if host.Is6() {
		family = "IP6"
	}
	return fmt.Sprintf("v=0\r\no=- 0 0 IN %[1]s %[2]s\r\ns=Tightrope\r\nc=IN %[1]s %[2]s\r\nt=0 0\r\n"+
		"m=video %[3]d RTP/AVP %[4]d\r\na=rtpmap:%[4]d H264/%[5]d\r\na=fmtp:%[4]d packetization-mode=1\r\n",
		family, host, addr.Port(), proto.Media, proto.ClockRate)
}
