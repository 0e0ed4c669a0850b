package transport

import (
	"cmp"
	"slices"
	"time"

	"tightrope/internal/video/h264"
	"tightrope/proto"
	"tightrope/sender/internal/job"
	"tightrope/xlayer"
)

// header is what every packet of a block says of it.
type header struct {
	frame               int64
	captured            time.Duration
	skipped             uint8
	epoch               uint8
	key, inherits       bool
	quality, topQuality int
	count, sliceRows    int
}

// block is the packets under one Reed-Solomon code, and what is known of their fates.
type block struct {
	header
	cover
	// follows is set if this is only the sliding parity after that block.
	follows  *block
	slices   []job.Slice
	striped  bool
	payloads [][]byte
	packets  []packet
	// needed is how many packets make it whole, and longest the size of its parity.
	needed, longest int
	arrived, resent int
	// hasLoss says that a packet was lost, and newLoss that one was since the block was last looked at.
	hasLoss, newLoss bool
	// declined says that a resend was not worth its bits at the last prices.
	declined bool
	// due is when we should have heard of the last packet sent.
	due time.Duration
	// promised is the chance of a rescue that its plan counted on, and needy says that it came to need one.
	promised xlayer.Probability
	needy    bool
	// late is the chance that its last resend misses the deadline.
	late   xlayer.Probability
	closed bool
}

type packet struct {
	// slice is the one that a source packet is part of; -1 for any other.
	slice int
	// flying counts the copies whose fate is unknown.
	flying   int
	arrived  bool
	original uint16
}

// newBlock makes the packets, and returns a route for each.
func newBlock(h header, coded job.Block, coder *proto.Coder) (*block, []job.Route, error) {
	b := &block{header: h, slices: coded.Slices, striped: coded.Stripes > 0}
	b.quality, b.topQuality, b.sliceRows = coded.Quality, coded.TopQuality, coded.SliceRows
	b.inherits = coded.Inherits
	var routes []job.Route
	if b.striped {
		b.count = coded.Stripes
		for _, slice := range coded.Slices {
			if len(slice.NAL) > 0 {
				b.needed, routes = max(b.needed, slice.Needed), slices.Repeat([]job.Route{slice.Route}, b.count)
			}
		}
	} else {
		if coded.Key {
			b.payloads = append(b.payloads, proto.Bundle(coded.ParameterSets...))
			b.packets, routes = append(b.packets, packet{}), append(routes, coded.Slices[0].Route)
		}
		for i, slice := range coded.Slices {
			if len(slice.NAL) > 0 {
				b.payloads = proto.Cut(b.payloads, slice.NAL, coded.Payload)
			}
			for len(b.packets) < len(b.payloads) {
				b.packets, routes = append(b.packets, packet{slice: i}), append(routes, slice.Route)
			}
		}
		b.count, b.needed = len(b.payloads), len(b.payloads)
		if coded.Span <= 1 {
			routes = append(routes, coded.Parity[:min(len(coded.Parity), max(0, xlayer.MaxBlock-b.count))]...)
		}
	}
	err := b.extend(len(routes), coder)
	for _, payload := range b.payloads {
		b.longest = max(b.longest, len(payload))
	}
	return b, routes, err
}

// extend makes parity until the block has this many packets.
func (b *block) extend(total int, coder *proto.Coder) (err error) {
	if total <= len(b.payloads) {
		return nil
	}
	var made [][]byte
	if b.striped {
		var nals [][]byte
		var needed []int
		for _, slice := range b.slices {
			if len(slice.NAL) > 0 {
				nals, needed = append(nals, slice.NAL), append(needed, slice.Needed)
			}
		}
		made, err = coder.Stripes(nals, needed, total)
	} else {
		made, err = coder.Parity(b.payloads[:b.count], total-b.count)
	}
	if err != nil {
		return err
	}
	b.payloads = append(b.payloads, made[len(made)-(total-len(b.payloads)):]...)
	for len(b.packets) < total {
		b.packets = append(b.packets, packet{slice: -1})
	}
	return nil
}

// close lets go of the block's memory, while the ledger may still point at it.
func (b *block) close() {
	if b.trailer != nil {
		b.trailer.close()
	}
	*b = block{header: b.header, closed: true}
}

func (b *block) onArrived(index int, wasFlying bool) {
	if b.closed {
		return
	}
	p := &b.packets[index]
	if wasFlying {
		p.flying--
	}
	if !p.arrived {
		p.arrived = true
		b.arrived++
	}
}

func (b *block) onLost(index int) {
	if !b.closed {
		b.packets[index].flying--
		b.hasLoss, b.newLoss = true, true
		// Earlier frames may have been counting on the same parity.
		for c := range cmp.Or(b.follows, b).backward(longestSpan) {
			c.newLoss = c.newLoss || c.hasLoss && c.until >= b.captured
		}
	}
}

// ownState is state for the block's own packets alone.
func (b *block) ownState() (short, flying int) {
	for _, p := range b.packets {
		if !p.arrived && p.flying > 0 {
			flying++
		}
	}
	return max(0, b.needed-b.arrived), flying
}

// lost returns how many packets a resend would start with, and their mean payload.
func (b *block) lost() (count, bytes int) {
	for i, p := range b.packets {
		if !p.arrived && p.flying == 0 {
			count, bytes = count+1, bytes+len(b.payloads[i])
		}
	}
	return count, bytes / max(count, 1)
}

// endangered returns the slices that are lost if nothing more is sent, and their damage. If there
// are none yet, it returns those that still may be.
func (b *block) endangered(flying int) (set h264.SliceSet, damage xlayer.Distortion) {
	var unsure h264.SliceSet
	for i, slice := range b.slices {
		if b.striped && slice.Needed > b.arrived+flying {
			set |= 1 << i
		} else if b.striped && slice.Needed > b.arrived {
			unsure |= 1 << i
		}
	}
	for _, p := range b.packets {
		if p.slice >= 0 && !p.arrived && p.flying == 0 {
			set |= 1 << p.slice
		} else if p.slice >= 0 && !p.arrived {
			unsure |= 1 << p.slice
		}
	}
	if set == 0 {
		set = unsure
	}
	for i, slice := range b.slices {
		if set.Has(i) {
			damage += slice.Damage
		}
	}
	return set, damage
}

func (b *block) kind(index int, again bool) proto.Kind {
	switch {
	case b.follows != nil:
		return proto.Sliding
	case b.striped:
		return proto.Stripe
	case index >= b.count:
		return proto.Parity
	case again:
		return proto.Resent
	}
	return proto.Media
}
