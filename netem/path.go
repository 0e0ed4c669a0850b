package netem

import (
	"time"

	"tightrope/internal/session/secure"
	"tightrope/proto"
	"tightrope/xlayer"
)

// Direction is one of the two ways along a path.
type Direction uint8

// Forward runs from the sender, the relay's client, to the receiver.
const (
	Forward Direction = iota
	Reverse
)

// MaxFlows is how many flows at once get channel reports of their own, and how many clients a Relay serves.
const MaxFlows = 64

// reportInterval gives a sender at 30 frames a second fresh news for each frame.
const reportInterval = 25 * time.Millisecond

// Packet is a datagram on a path.
type Packet struct {
	Direction Direction
	// DSCP is the mark in its IP header, which picks its class under DiffServ.
	DSCP uint8
	// Flow tells apart the senders that share a path, and comes out as it went in. A channel report
	// has the Flow of the packet that prompted it.
	Flow uint64
	// Luck, if set, seeds the draws that decide its fate. Two senders that give a packet the same luck
	// meet the same loss, whatever else they send.
	Luck uint64
	Data []byte
}

// Counts is what has happened in one direction. Once the path is empty,
// Sent + Duplicated = Delivered + Lost + Overflowed + BlackedOut + Oversized.
type Counts struct {
	Sent, Delivered int64
	// Lost is by chance, on the wire or on the medium. Overflowed is at the queue or the policer.
	Lost, Overflowed, BlackedOut, Oversized int64
	Duplicated, Reordered                   int64
	// SentBytes and DeliveredBytes include IP and UDP headers.
	SentBytes, DeliveredBytes int64
}

// OptionCounts is what crossed the medium with one link option, and what the medium itself lost.
type OptionCounts struct {
	Tag               xlayer.Tag
	Sent, Lost, Bytes int64
}

// Stats holds a path's totals. Channel reports count as packets sent in Reverse.
type Stats struct {
	Forward, Reverse Counts
	// Airtime is how long the forward bottleneck was busy. A trace charges none.
	Airtime time.Duration
	// Cost is energy on a radio, as power level times seconds, and the price paid under DiffServ.
	Cost xlayer.Cost
	// Options lists the link options that were used.
	Options []OptionCounts
	// RivalBytes is the payload that the rival flow has had acknowledged, and RivalGoodput its mean
	// in bits a second while it ran. Its packets are in neither direction's Counts.
	RivalBytes   int64
	RivalGoodput int
}

// Path is an impaired path in both directions. The caller supplies the time, which must not go
// back. It is for one goroutine, and allocates nothing once it has carried its peak load.
type Path struct {
	config Config
	links  [2]*link
	// lent is the buffer behind the Packet that Poll last returned.
	lent       *buffer
	nextReport [MaxFlows]time.Duration
	report     []byte
	// key signs the channel reports of a Relay that has a passphrase.
	key secure.Key
}

// NewPath returns an empty path.
func NewPath(config Config) (*Path, error) {
	p := &Path{links: [2]*link{newLink(config.Seed, Forward), newLink(config.Seed, Reverse)}}
	p.config.Seed = config.Seed
	if err := p.Reconfigure(config, 0); err != nil {
		return nil, err
	}
	return p, nil
}

// Reconfigure changes everything but the seed, at once. No packet is lost by the change itself.
func (p *Path) Reconfigure(config Config, now time.Duration) error {
	if err := config.Validate(); err != nil {
		return err
	}
	config.Seed = p.config.Seed
	p.config = config.clone()
	p.links[Forward].configure(p.config.Forward, p.config.Medium, now)
	p.links[Forward].rival.back = p.config.Reverse
	p.links[Reverse].configure(p.config.Reverse, xlayer.Medium{}, now)
	return nil
}

// Config returns the settings in force.
func (p *Path) Config() Config { return p.config.clone() }

// Send copies a packet onto the path.
func (p *Path) Send(packet Packet, now time.Duration) {
	l := p.links[packet.Direction]
	var tag xlayer.Tag
	switch l.medium.Kind {
	case xlayer.Plain:
		l.send(packet, 0, 0, now)
		return
	case xlayer.DiffServ:
		tag = xlayer.TagForDSCP(packet.DSCP)
	default:
		tag = l.medium.Resolve(xlayer.Tag(proto.LinkTag(packet.Data)))
	}
	fade := p.fade(0)
	l.send(packet, tag, fade, now)
	p.reportChannel(packet, fade, now)
}

func (p *Path) fade(ahead int) xlayer.Decibels {
	if p.config.Medium.Kind != xlayer.MCS {
		return 0
	}
	return rayleighFade(p.config.Seed, uint64(p.links[Forward].counts.Sent+int64(ahead)))
}

// Medium is the forward medium as a channel report would give it now.
func (p *Path) Medium(now time.Duration) xlayer.Medium { return p.links[Forward].mediumAt(now) }

// PeekSNR is the SNR that a forward packet not yet sent will meet: 0 for the next, 1 for the one
// after. No real sender knows it. It is for repeating experiments that assume one does.
func (p *Path) PeekSNR(ahead int) xlayer.Decibels { return p.config.Medium.SNR + p.fade(ahead) }

// reportChannel answers RTP and RTCP only, since other programs would not know what to do with a report.
func (p *Path) reportChannel(prompt Packet, fade xlayer.Decibels, now time.Duration) {
	const rtpVersion = 2
	due := &p.nextReport[prompt.Flow%MaxFlows]
	if now < *due || len(prompt.Data) == 0 || prompt.Data[0]>>6 != rtpVersion {
		return
	}
	*due = now + reportInterval
	medium := p.Medium(now)
	p.report = proto.ChannelReport{
		Kind:         uint8(medium.Kind),
		CapacityRate: medium.CapacityRate,
		HeaderSaving: uint8(medium.HeaderSaving),
		Rate:         int(medium.Rate),
		SNR:          float64(medium.SNR),
		LatestSNR:    float64(medium.SNR + fade),
		Airtime:      p.links[Forward].airtime,
		Cost:         float64(p.links[Forward].cost),
	}.Append(p.report[:0])
	p.report = p.key.SignReport(p.report, prompt.Data)
	p.Send(Packet{Direction: Reverse, Flow: prompt.Flow, Data: p.report}, now)
}

// Poll returns the next packet that has arrived, in either direction. Call it until it reports
// false. The packet's Data is valid until the next Poll.
func (p *Path) Poll(now time.Duration) (Packet, bool) {
	if p.lent != nil {
		p.links[p.lent.Direction].pool.release(p.lent)
		p.lent = nil
	}
	first, other := p.links[Forward], p.links[Reverse]
	first.advance(now)
	other.advance(now)
	if other.nextArrival() < first.nextArrival() {
		first = other
	}
	if len(first.flight) == 0 || first.nextArrival() > now {
		return Packet{}, false
	}
	p.lent = first.deliver()
	return p.lent.Packet, true
}

// Deadline is when to Poll next, or math.MaxInt64 if the path is empty.
func (p *Path) Deadline() time.Duration {
	return min(p.links[Forward].deadline(), p.links[Reverse].deadline())
}

// Stats returns the totals as of the last Poll.
func (p *Path) Stats() Stats {
	forward := p.links[Forward]
	stats := Stats{Forward: forward.counts, Reverse: p.links[Reverse].counts, Airtime: forward.airtime, Cost: forward.cost}
	stats.RivalBytes, stats.RivalGoodput = forward.rival.delivered, forward.rival.goodput()
	for tag, option := range &forward.options {
		if option.Sent > 0 {
			option.Tag = xlayer.Tag(tag)
			stats.Options = append(stats.Options, option)
		}
	}
	return stats
}
