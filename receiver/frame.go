package receiver

import (
	"time"

	"tightrope/proto"
)

// maxQualities is above the five layers that a sender offers.
const maxQualities = 8

// frame gathers one picture's packets.
type frame struct {
	number   int64
	captured time.Duration // on the sender's clock
	seen     time.Duration // when first heard of, on ours
	skipped  int64
	epoch    uint8
	key      bool
	// inherits says that its quality layers also predict from their own earlier pictures.
	inherits bool
	// omitted says that the sender sent nothing for it.
	omitted bool
	// blocks has one for each quality layer, the base first.
	blocks []block
	// sliding is the parity that followed it, by index.
	sliding [][]byte
	// bytes is the size of the payloads held.
	bytes int
}

// block is the packets that one Reed-Solomon code spans.
type block struct {
	count, needed, present int
	sliceRows              int
	striped                bool
	packets                []packet
	// memory holds the payloads, and is reused with the frame. So is the list of them.
	memory   []byte
	payloads [][]byte
}

// packet is a payload's place in its block's memory; empty if it has not come.
type packet struct {
	arrival
	from, to int
}

type arrival struct {
	fate Fate
	link uint8
}

func (f *frame) reset(p *proto.Packet, number int64, captured, now time.Duration) {
	*f = frame{
		number: number, captured: captured, seen: now, skipped: int64(p.Skipped), epoch: p.Epoch, key: p.Key,
		inherits: p.Inherits, omitted: p.Count == 0, blocks: f.blocks[:0],
	}
	for i := range min(int(p.TopQuality)+1, maxQualities) {
		if i == cap(f.blocks) {
			f.blocks = append(f.blocks, block{})
		}
		f.blocks = f.blocks[:i+1]
		b := &f.blocks[i]
		*b = block{packets: b.packets[:0], memory: b.memory[:0], payloads: b.payloads[:0]}
	}
}

// add keeps a packet's payload, and says whether it was of use.
func (f *frame) add(p *proto.Packet) bool {
	if p.Kind == proto.Heartbeat || f.omitted || int(p.Quality) >= len(f.blocks) {
		return false
	}
	b, how := &f.blocks[p.Quality], arrival{FateArrived, p.Link}
	if b.announce(p); p.Kind == proto.Resent {
		how.fate = FateResent
	}
	if b.count != int(p.Count) || b.striped != (p.Kind == proto.Stripe) || !b.put(int(p.Index), p.Payload, how) {
		return false
	}
	f.bytes += len(p.Payload)
	return true
}

// announce takes the block's shape from the first packet to tell of it.
func (b *block) announce(p *proto.Packet) {
	if b.count == 0 {
		b.count, b.needed, b.sliceRows, b.striped = int(p.Count), int(p.Count), int(p.SliceRows), p.Kind == proto.Stripe
		if b.striped {
			b.needed = proto.StripesNeeded(p.Payload)
		}
	}
}

func (b *block) put(index int, payload []byte, how arrival) bool {
	if b.whole() {
		return false
	}
	for len(b.packets) <= index {
		b.packets = append(b.packets, packet{arrival: arrival{fate: FateRebuilt}})
	}
	if b.packets[index].to > 0 {
		return false
	}
	b.packets[index] = packet{how, len(b.memory), len(b.memory) + len(payload)}
	b.memory = append(b.memory, payload...)
	b.present++
	return true
}

// reserved is the memory that the frame keeps when reused.
func (f *frame) reserved() (bytes int) {
	for _, b := range f.blocks[:cap(f.blocks)] {
		bytes += cap(b.memory)
	}
	return bytes
}

func (f *frame) whole() bool {
	for i := range f.blocks {
		if !f.blocks[i].whole() {
			return f.omitted
		}
	}
	return true
}

func (b *block) whole() bool { return b.count > 0 && b.present >= b.needed }

// allOrNothing says that a block that is not whole has no slice to show, in a picture of so many rows.
func (b *block) allOrNothing(rows int) bool {
	return !b.whole() && (b.present == 0 || b.sliceRows >= rows)
}

// list returns the payloads by index, with nil for those that are missing.
func (b *block) list() [][]byte {
	b.payloads = b.payloads[:0]
	for _, p := range b.packets {
		var payload []byte
		if p.to > 0 {
			payload = b.memory[p.from:p.to:p.to]
		}
		b.payloads = append(b.payloads, payload)
	}
	return b.payloads
}

// units returns the NAL units that arrived or can be rebuilt, and how many packets were rebuilt.
func (b *block) units(coder *proto.Coder) (units []proto.Unit, rebuilt int) {
	if b.list(); b.whole() {
		for _, payload := range b.payloads[:b.needed] {
			if payload == nil {
				rebuilt++
			}
		}
	}
	if b.striped {
		return coder.Unstripe(b.payloads), rebuilt
	}
	if rebuilt > 0 && coder.Rebuild(b.payloads, b.count) != nil {
		return nil, 0
	}
	return proto.Join(b.payloads[:min(b.count, len(b.payloads))]), rebuilt
}

// describe tells how a unit got here: by the worst fate of any of its packets.
func (b *block) describe(unit proto.Unit) arrival {
	var worst arrival
	for _, p := range b.packets[unit.First : unit.Last+1] {
		if worst.fate = max(worst.fate, p.fate); worst.link == 0 {
			worst.link = p.link
		}
	}
	return worst
}
