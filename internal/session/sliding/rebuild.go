package sliding

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/klauspost/reedsolomon"
)

// mostUnknowns bounds the missing packets, and the equations, that are solved together. It is more than
// any parity that is worth sending would mend.
const mostUnknowns = 96

// ErrInconsistent says that the parity is not that of the packets beside it.
var ErrInconsistent = errors.New("parity does not match its frames")

// Packet is a source packet, by its frame's place in a list and its index in that frame.
type Packet struct{ Frame, Index int }

type term struct {
	Packet
	times byte
}

// equation says that its terms add up to sum.
type equation struct {
	terms []term
	sum   []byte
}

// system is the equations that have a missing packet among their terms.
type system struct {
	frames    []Frame
	unknowns  []Packet
	equations []equation
}

// Rebuild solves all the frames' parity together, their blocks' own too, and calls found with each source
// packet that this determines in the frames from first on. The frames must be in order.
func Rebuild(frames []Frame, first int, found func(Packet, []byte)) error {
	s := system{frames: frames}
	for i := range frames {
		s.addOwn(i)
		s.addSliding(i)
	}
	rows := s.eliminate()
	for _, row := range rows {
		unknown, weights := row[:len(s.unknowns)], row[len(s.unknowns):]
		pivot := slices.IndexFunc(unknown, nonzero)
		if slices.ContainsFunc(unknown[pivot+1:], nonzero) || s.unknowns[pivot].Frame < first {
			continue
		}
		payload := s.combine(weights)
		if payload == nil {
			return ErrInconsistent
		}
		found(s.unknowns[pivot], payload)
	}
	return nil
}

func nonzero(b byte) bool { return b != 0 }

func (s *system) payload(p Packet) []byte {
	if payloads := s.frames[p.Frame].Payloads; p.Index < len(payloads) {
		return payloads[p.Index]
	}
	return nil
}

// addOwn adds a block's Reed-Solomon parity, whose matrix is proto's.
func (s *system) addOwn(frame int) {
	f := s.frames[frame]
	for index := int(f.Count); index < len(f.Payloads); index++ {
		if f.Payloads[index] == nil {
			continue
		}
		e := equation{sum: f.Payloads[index]}
		for column := range int(f.Count) {
			e.terms = append(e.terms, term{Packet{frame, column}, reedsolomon.Inv(byte(index ^ column))})
		}
		s.add(e)
	}
}

func (s *system) addSliding(frame int) {
	last := s.frames[frame]
	for index, parity := range last.Sliding {
		window := Window(last, parity)
		oldest := frame + 1 - len(window)
		alike := func(a, b Frame) bool { return a.Number == b.Number && a.Count == b.Count }
		if window == nil || oldest < 0 || !slices.EqualFunc(window, s.frames[oldest:frame+1], alike) {
			continue
		}
		e := equation{sum: parity[Header(len(window)):]}
		for i, f := range window {
			for source := range int(f.Count) {
				e.terms = append(e.terms, term{Packet{oldest + i, source}, coefficient(last.Number, index, len(e.terms))})
			}
		}
		s.add(e)
	}
}

func (s *system) add(e equation) {
	unknowns, useful := s.unknowns, false
	for _, t := range e.terms {
		payload := s.payload(t.Packet)
		if lengthBytes+len(payload) > len(e.sum) {
			return
		}
		if useful = useful || payload == nil; payload == nil && !slices.Contains(unknowns, t.Packet) {
			unknowns = append(unknowns, t.Packet)
		}
	}
	if useful && len(unknowns) <= mostUnknowns && len(s.equations) < mostUnknowns {
		s.unknowns, s.equations = unknowns, append(s.equations, e)
	}
}

// eliminate is Gauss-Jordan on the coefficients alone. Each row has one for each unknown, and then the
// weight of each equation in it, so that only the rows that solve something need be worked on the payloads.
func (s *system) eliminate() [][]byte {
	rows := make([][]byte, len(s.equations))
	for i, e := range s.equations {
		rows[i] = make([]byte, len(s.unknowns)+len(rows))
		rows[i][len(s.unknowns)+i] = 1
		for _, t := range e.terms {
			if s.payload(t.Packet) == nil {
				rows[i][slices.Index(s.unknowns, t.Packet)] = t.times
			}
		}
	}
	done := 0
	for column := range s.unknowns {
		at := slices.IndexFunc(rows[done:], func(row []byte) bool { return row[column] != 0 })
		if at < 0 {
			continue
		}
		rows[done], rows[done+at] = rows[done+at], rows[done]
		pivot := rows[done]
		field.GalMulSlice(reedsolomon.Inv(pivot[column]), pivot, pivot)
		for i, row := range rows {
			if i != done && row[column] != 0 {
				field.GalMulSliceXor(row[column], pivot, row)
			}
		}
		done++
	}
	return rows[:done]
}

// combine returns the payload that the equations leave at these weights, or nil if that is no payload.
func (s *system) combine(weights []byte) []byte {
	var shard []byte
	for i, e := range s.equations {
		if weights[i] == 0 {
			continue
		}
		shard = append(shard, make([]byte, max(len(e.sum)-len(shard), 0))...)
		field.GalMulSliceXor(weights[i], e.sum, shard)
		times := make([]byte, len(e.terms))
		for j, t := range e.terms {
			times[j] = t.times
		}
		field.GalMulSlice(weights[i], times, times)
		for j, t := range e.terms {
			if payload := s.payload(t.Packet); payload != nil {
				addShard(shard, times[j], payload)
			}
		}
	}
	end := lengthBytes + int(binary.BigEndian.Uint16(shard))
	if end == lengthBytes || end > len(shard) || slices.ContainsFunc(shard[end:], nonzero) {
		return nil
	}
	return shard[lengthBytes:end]
}
