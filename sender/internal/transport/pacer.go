package transport

import (
	"math"
	"slices"
	"time"

	"tightrope/internal/session"
	"tightrope/proto"
	"tightrope/sender/internal/job"
	"tightrope/xlayer"
)

const (
	// timerLag is how early or late a packet may leave without changing the train's pace.
	timerLag = 500 * time.Microsecond
	// Above busyRate, packets due within busySlack leave together, as a wake-up costs more than its
	// packet. Below it a train is too short to lose its spacing, by which flows come to share a path.
	busyRate, busySlack = 2_500_000, 3 * time.Millisecond
	// infoInterval spaces the packets that carry proto.Info. On a slow path it waits for infoBytes of others.
	infoInterval, infoBytes = 60 * time.Millisecond, 3000
	// idleBeat keeps a quiet path known to be alive, and probes one that is down.
	idleBeat = 60 * time.Millisecond
	// tailBeat follows a frame closely enough to reveal a lost tail in time for a resend.
	tailBeat = 15 * time.Millisecond
)

// Commit queues the coder's answer to a brief.
func (t *Transport) Commit(brief *job.Brief, result job.Result, captured, now time.Duration) error {
	h := header{frame: brief.Frame, captured: captured, epoch: t.keys.epoch}
	if t.started && t.newest.count == 0 {
		h.skipped = min(t.newest.skipped, 254) + 1
	}
	if len(result.Blocks) > 0 {
		t.prices = result.Prices
		t.anchors.onFrame(result.Service)
		if h.key = result.Blocks[0].Key; h.key {
			t.keys.onSent(h.frame, now)
			h.epoch, t.awaited, t.outcomes = t.keys.epoch, h.frame, t.outcomes[:0]
		}
	}
	if t.newest = h; !t.started {
		t.started, t.startedAt = true, now
	}
	for i, resend := range result.Resends {
		t.resend(t.repairing[i], resend.Packets, brief.Routes[resend.Link], true, now)
	}
	for _, p := range t.paths {
		p.given = 0
	}
	for _, coded := range result.Blocks {
		b, routes, err := newBlock(h, coded, &t.coder)
		if err != nil {
			return err
		}
		if b.quality == 0 {
			t.newest, b.promised = b.header, result.Rescue
		}
		t.enqueue(b, routes, now)
		if trailer := t.slide(b, coded); trailer != nil {
			t.enqueue(trailer, slices.Repeat(routes[:1], len(trailer.packets)), now)
		}
		t.open = append(t.open, b)
	}
	t.probePairs(now)
	t.closeBlocks()
	return nil
}

func (t *Transport) enqueue(b *block, routes []job.Route, now time.Duration) {
	for index, route := range routes {
		p := t.spread(route.Paths, len(b.payloads[index]))
		b.packets[index].flying++
		p.queue = append(p.queue, outgoing{block: b, index: index, planned: true, tag: route.Tag})
		p.sendAt = max(p.sendAt, now)
	}
}

// Poll returns a packet that is due. Its data is valid until the next call.
func (t *Transport) Poll(now time.Duration) (session.Packet, bool) {
	if payload, ok := t.data.Poll(now); ok {
		p, _ := t.quickest(now, len(payload), now)
		return t.send(p, outgoing{tag: t.menu.beatTag, payload: payload}, now)
	}
	if t.soundAt() <= now {
		if p, o, ok := t.popSound(now); ok {
			return t.send(p, o, now)
		}
	}
	for _, p := range t.paths {
		if t.lossProbeAt(p) <= now {
			p.lossProbes, p.lossProbedAt = p.lossProbes+1, now
			return t.send(p, outgoing{tag: t.menu.beatTag}, now)
		}
		if p.sendAt > now+p.slack() || p.roomAt() > now {
			continue
		}
		if o, ok := p.pop(); ok {
			return t.send(p, o, now)
		}
		if t.beatAt(p, now) <= now {
			return t.send(p, outgoing{tag: t.menu.beatTag}, now)
		}
	}
	return session.Packet{}, false
}

// Deadline is when Poll next has a packet, unless something happens first.
func (t *Transport) Deadline(now time.Duration) time.Duration {
	deadline := min(t.data.Deadline(), t.soundAt())
	for _, p := range t.paths {
		if deadline = min(deadline, t.lossProbeAt(p)); len(p.urgent)+len(p.queue) > 0 {
			deadline = min(deadline, max(p.sendAt, p.roomAt()))
		} else {
			deadline = min(deadline, max(p.sendAt, t.beatAt(p, now)))
		}
	}
	return deadline
}

// roomAt is when a bottleneck with a small buffer can take the next packet.
func (p *path) roomAt() time.Duration {
	next, depth := p.urgent, p.control.Depth()
	if len(next) == 0 {
		next = p.queue
	}
	if len(next) == 0 || depth == 0 || next[0].block.closed {
		return 0
	}
	size := float64(len(next[0].block.payloads[next[0].index]) + ipHeader + proto.MaxHeader)
	// Unless the packets overlap a little, they measure nothing.
	return p.clearsAt - p.capacity.Time(max(depth-size, size/4))
}

func (p *path) slack() time.Duration {
	if p.rate > busyRate {
		return busySlack
	}
	return timerLag
}

func (p *path) pop() (outgoing, bool) {
	for _, list := range []*[]outgoing{&p.urgent, &p.queue} {
		for len(*list) > 0 {
			o := (*list)[0]
			*list = slices.Delete(*list, 0, 1)
			if o.block.closed {
				continue
			}
			// A resend has no point once the block is whole.
			if !o.again || o.block.arrived < o.block.needed {
				return o, true
			}
			o.block.packets[o.index].flying--
		}
	}
	return outgoing{}, false
}

// probing says that losses are to be resent, and that there is no time to wait for later frames to reveal them.
func (t *Transport) probing(p *path) bool {
	hurried := t.config.Slotted || t.hold(p) < 2*t.interval+2*(p.loadedRTT()+p.lag.Mean+p.lag.Spread)
	return t.menu.resending && p.loss.Share() > lossy && hurried
}

// lossProbeAt is when to send a heartbeat after packets that are overdue. In a burst of losses nothing
// arrives to show the gap, and waiting for the next frame would leave no time to resend.
func (t *Transport) lossProbeAt(p *path) time.Duration {
	// On a slow path they are spaced by spacingBytes, or they would leave nothing for pictures.
	const mostProbes, spacing, spacingBytes, bursty = 6, 4 * time.Millisecond, 480, 1.5
	l := &p.ledger
	oldest := max(l.newest+1, l.oldest())
	if !t.probing(p) || oldest >= l.next || p.lossProbes >= mostProbes || p.loss.Burst() < bursty {
		return Never
	}
	pause := spacing
	if p.pace < unpaced {
		pause = max(spacing, p.capacity.Time(spacingBytes))
	}
	// Due allows generously for a late report; a heartbeat is cheap enough to go after a usual one.
	return max(l.at(oldest).due-2*p.reportLag()+p.reportLag()/2, p.lossProbedAt+pause)
}

// beatAt is when an idle path gets a heartbeat. A stock player, which sends no feedback, gets none
// until the end.
func (t *Transport) beatAt(p *path, now time.Duration) time.Duration {
	switch {
	case !t.started || t.Done(now):
		return Never
	case t.endedAt != Never:
		return p.sentAt + tailBeat
	case t.heard < 0:
		return Never
	case p.paddingOwed > 0:
		return p.pairedAt
	case p.probeAt > 0:
		return p.probeAt
	}
	return p.sentAt + max(idleBeat, min(t.interval*3/2, 2*idleBeat))
}

func (t *Transport) send(p *path, o outgoing, now time.Duration) (session.Packet, bool) {
	h, b := t.newest, o.block
	packet := proto.Packet{Kind: proto.Heartbeat}
	if b != nil {
		h = b.header
		packet = proto.Packet{Kind: b.kind(o.index, o.again), Index: uint8(o.index), Payload: b.payloads[o.index], Original: b.packets[o.index].original}
	} else if packet.Payload = o.payload; o.payload == nil {
		packet.Payload = t.padding(p)
	}
	t.describe(&packet, h, p, now)
	if b == nil && o.payload == nil || b != nil && h.key || now-p.toldAt >= max(infoInterval, min(p.rate.Time(infoBytes), 4*infoInterval)) {
		t.inform(&packet, h, p, now)
	}
	packet.Link, packet.Sequence = uint8(o.tag), p.ledger.sequence[packet.Kind.Lane()]
	var err error
	if t.datagram, err = t.codec.Append(t.datagram[:0], &packet); err != nil {
		t.config.Log.Error("cannot write a packet", "err", err)
		return session.Packet{}, false
	}
	if packet.Kind == proto.Media {
		b.packets[o.index].original = packet.Sequence
	}
	t.account(p, o, packet.Kind, now)
	return session.Packet{Path: p.index, DSCP: o.tag.DSCP(), Data: t.datagram}, true
}

func (t *Transport) describe(packet *proto.Packet, h header, p *path, now time.Duration) {
	packet.Stream, packet.Path = t.config.Stream, uint8(p.index)
	packet.Timestamp = t.timestamp(h.captured)
	packet.Frame, packet.Skipped, packet.Epoch, packet.Key = t.wire(h.frame), h.skipped, h.epoch, h.key
	packet.Quality, packet.TopQuality = uint8(h.quality), uint8(h.topQuality)
	packet.Inherits = h.inherits
	packet.Count, packet.SliceRows, packet.Age = uint8(h.count), uint8(h.sliceRows), now-h.captured
}

func (t *Transport) timestamp(captured time.Duration) uint32 {
	return t.config.Counters.FirstTimestamp + uint32(captured/time.Microsecond*9/100)
}

func (t *Transport) inform(packet *proto.Packet, h header, p *path, now time.Duration) {
	// One of several paths can be longer than the latency, and then has no deadline to tell of.
	hold := t.hold(p)
	p.toldAt, packet.HasInfo = now, hold > 0
	transit := p.control.Transit(now)
	queue := transit - p.control.Base()
	packet.Info = proto.Info{
		Latency: hold + p.delay, Hold: hold + queue, Awaited: t.wire(t.awaited),
		Width: t.config.Width, Height: t.config.Height, Layered: t.config.Layered, Channels: t.config.Channels,
		End: t.endedAt != Never && h.frame == t.newest.frame,
	}
	if p.ledger.anchored && !t.config.Slotted {
		info, due := &packet.Info, h.captured+transit+hold
		info.Timed, info.Due = true, p.onWire(due)
		if info.FeedbackRate = int(p.feedbackRate()); t.repairAge > 0 {
			info.Repair = t.repairAge + queue
		}
	}
}

// account books the datagram just written.
func (t *Transport) account(p *path, o outgoing, kind proto.Kind, now time.Duration) {
	size := len(t.datagram) + t.config.Wrapping + ipHeader
	e := entry{sent: now, load: float64(size), block: o.block, index: o.index, sound: o.sound, lane: kind.Lane(), paced: p.backlogged}
	if e.paced {
		t.trainAt = now
	}
	r := &t.radio
	airtime := xlayer.Seconds(p.rate.Time(e.load).Seconds())
	if r.active(now) {
		charged := r.medium.Charged(size)
		airtime = xlayer.Seconds(charged) * r.medium.TimePerByte(o.tag)
		e.load, e.predicted = float64(airtime)*r.nominal().Bytes(time.Second), r.medium.Loss(o.tag, charged)
		if o.planned {
			// A plan allows for the usual header, and some packets have a longer one.
			charged = max(0, charged-len(o.block.payloads[o.index])-t.menu.overhead)
			r.timeDebt += xlayer.Seconds(charged) * r.medium.TimePerByte(o.tag)
		}
		r.costDebt += xlayer.Cost(charged) * r.medium.CostPerByte(o.tag)
	}
	if !o.planned && o.block != nil {
		r.timeDebt += airtime
	}
	capacity := t.regime(now).capacity(p)
	p.clearsAt = min(max(p.clearsAt, now), now+t.config.Latency) + capacity.Time(e.load)
	e.cleared = p.clearsAt
	e.due = p.clearsAt + p.loadedRTT() + 2*p.reportLag()
	if p.ledger.add(e); o.block != nil {
		o.block.due = max(o.block.due, e.due)
	}
	if o.sound != nil {
		t.sound.onSent(e.load, now)
	} else {
		p.tokens -= e.load
	}
	t.packetRate, t.sentAt = t.packetRate*math.Exp(-(now-t.sentAt).Seconds())+1, now
	p.sentAt, p.sendAt = now, max(p.sendAt, now-timerLag)+p.pace.Time(e.load)
	p.capacity = capacity
	if p.paddingOwed > 0 {
		p.sendAt = now
	}
	p.backlogged = len(p.urgent)+len(p.queue)+p.paddingOwed > 0

	p.probeAt = 0
	if !p.backlogged && o.block != nil && t.probing(p) {
		// The path is about to fall idle, so a probe behind the tail delays nothing.
		p.probeAt = p.clearsAt + tailBeat/4
	}
	switch {
	case o.sound != nil:
		t.stats.SoundBytes += int64(size)
	case o.again:
		t.stats.ResentBytes += int64(size)
	case kind == proto.Parity || kind == proto.Sliding || kind == proto.Stripe && o.index >= o.block.needed:
		t.stats.ParityBytes += int64(size)
	case kind != proto.Heartbeat:
		t.stats.VideoBytes += int64(size)
	}
}
