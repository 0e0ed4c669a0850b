package sim

import "tightrope/proto"

// luck names each packet by its place in the stream: its frame and layer, whether it is source, parity or a
// heartbeat, its index among those, and how often that has been sent.
type luck struct {
	codec proto.Codec
	// sent counts each place's copies, for the frames that can still be resent.
	sent [256]struct {
		frame  uint16
		copies map[uint64]uint64
	}
}

// of is 0, which leaves the draws to the path, if there is no pairing.
func (l *luck) of(datagram []byte) uint64 {
	if l == nil {
		return 0
	}
	p, err := l.codec.Parse(datagram)
	if err != nil {
		return 0
	}
	kind, index := proto.Media, uint64(p.Index)
	switch p.Kind {
	case proto.Parity:
		kind, index = p.Kind, uint64(p.Index-p.Count)
	case proto.Sliding:
		kind = proto.Parity
	case proto.Heartbeat:
		kind = p.Kind
	default:
	}
	sent := &l.sent[int(p.Frame)%len(l.sent)]
	if sent.copies == nil || sent.frame != p.Frame {
		sent.frame, sent.copies = p.Frame, map[uint64]uint64{}
	}
	place := uint64(p.Frame)<<24 | uint64(p.Quality)<<16 | uint64(kind)<<8 | index
	sent.copies[place]++
	return sent.copies[place]<<40 | place
}
