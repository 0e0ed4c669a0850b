// Package proto is Tightrope's wire format: RTP with header extensions, Reed-Solomon parity and
// RTCP feedback. docs/wire.md describes the bytes.
package proto

import (
	"encoding/binary"
	"errors"
	"math"
	"time"

	"github.com/pion/rtp"
)

// version is carried by every packet and every report.
const version = 1

// Limits of the format.
const (
	// MaxPaths is how many paths one stream can take.
	MaxPaths = 8
	// LeastMTU is the lowest limit that a sender may set on its datagrams. It holds a useful report.
	LeastMTU = 400
	// MostMTU is the highest, that of a jumbo frame.
	MostMTU = 8972
	// MaxHeader is the most that a packet adds to its payload limit: the RTP header with every
	// extension, a fragment's two bytes, and two for a length or an original sequence number.
	MaxHeader = 48
	// UsualHeader is the same for most packets.
	UsualHeader = 30
	// TagHeader is what a link option's tag adds to that.
	TagHeader = 2
	// ClockRate is the RTP timestamp's ticks a second.
	ClockRate = 90000
	// UnknownAge stands for an Age too great for its field.
	UnknownAge = 0xffff * time.Millisecond
)

// Errors from parsing.
var (
	ErrMalformed = errors.New("not a Tightrope packet")
	ErrVersion   = errors.New("the other end speaks another version of the wire format")
)

// Kind is what a packet holds. Its value is the RTP payload type.
type Kind uint8

// The kinds of packet.
const (
	Media     Kind = 96 + iota // an RFC 6184 payload
	Resent                     // the same again, as in RFC 4588
	Parity                     // Reed-Solomon over a block's Media payloads
	Stripe                     // a piece of every slice, each under its own code
	Heartbeat                  // tells of the newest frame, and reveals a lost tail; its payload is padding or sound
	Sliding                    // parity over the Media payloads of several frames, the last of which is Frame
)

// Lanes is the number of RTP streams on a path. Each has its own SSRC and sequence numbers, so that
// a stock player sees unbroken Media.
const Lanes = 4

// Lane is the RTP stream that carries this kind.
func (k Kind) Lane() int { return [...]int{0, 1, 2, 2, 3, 2}[k-Media] }

// Packet is one datagram from sender to receiver.
type Packet struct {
	Kind Kind
	// Stream has 24 bits, drawn anew each time a sender starts.
	Stream    uint32
	Path      uint8
	Sequence  uint16
	Timestamp uint32
	// Original is a Resent packet's first sequence number.
	Original uint16

	// Frame counts source pictures, sent or not. Skipped of those just before it were not sent.
	Frame   uint16
	Skipped uint8
	// Epoch counts key frames, and Key marks the one that began it.
	Epoch uint8
	Key   bool
	// Quality is the layer that this block holds, and TopQuality the highest sent for the frame.
	// Both are 0 in a stream without quality layers.
	Quality, TopQuality uint8
	// Inherits says that the frame's quality layers also predict from their own earlier pictures.
	Inherits bool
	// Index is the packet's place in its block. The first Count are the source, the rest parity.
	// A Heartbeat with Count 0 says that Frame was not sent either.
	Index, Count uint8
	// SliceRows is the height of the frame's slices, in macroblocks; 255 is the whole picture.
	SliceRows uint8
	// Age is the time from capture to sending, in whole milliseconds.
	Age  time.Duration
	Link uint8

	HasInfo bool
	Info    Info
	Payload []byte
}

// Info is what the sender says of the stream, on some packets only.
type Info struct {
	// Latency is the budget from capture to display. Hold is what is left of it after the path and
	// the decoder: a packet older than this when it leaves comes too late.
	Latency, Hold time.Duration
	// Awaited is the first frame whose verdict the sender still needs.
	Awaited uint16
	// Width and Height are the source's, whatever size is being coded.
	Width, Height int
	// End says that Frame is the last.
	End bool
	// Layered says that the stream has quality layers.
	Layered bool
	// Channels is how many the stream's sound has: 0, 1 or 2.
	Channels int
	// FeedbackRate is the most bits a second of feedback to send on this path, rounded to a power
	// of √2 times 2000. With 0 there is no limit.
	FeedbackRate int
	// Timed says that the next two are given. Due is when Frame must be whole, as Feedback.Clock will
	// then read, to 1/512 s and modulo 8 s. Repair is the age by which the sender expects resends to have
	// mended nearly every frame, in steps up to Hold.
	Timed  bool
	Due    uint32
	Repair time.Duration
}

const (
	frameExtension, frameBytes = 1, 11
	infoExtension, infoBytes   = 2, 11
	timingBytes                = 2
	linkExtension              = 3
)

// Fields of four bits count steps.
const mostStep, leastFeedback = 15, 2000

func (i *Info) feedbackStep() byte {
	if i.FeedbackRate <= 0 {
		return 0
	}
	return byte(min(max(2*math.Log2(float64(i.FeedbackRate)/leastFeedback)+0.5, 1), mostStep))
}

// SSRC names one lane of one path.
func SSRC(stream uint32, path uint8, lane int) uint32 {
	return stream<<8 | uint32(path)<<2 | uint32(lane)
}

// Codec writes and reads packets without allocating. The zero value works.
type Codec struct {
	rtp   rtp.Packet
	frame [frameBytes]byte
	info  [infoBytes + timingBytes]byte
	link  [1]byte
}

// Append adds the packet's datagram to dst.
func (c *Codec) Append(dst []byte, p *Packet) ([]byte, error) {
	h := &c.rtp.Header
	*h = rtp.Header{
		Version: 2, PayloadType: uint8(p.Kind), SequenceNumber: p.Sequence, Timestamp: p.Timestamp,
		Marker:    p.Kind <= Resent && p.Index+1 == p.Count,
		SSRC:      SSRC(p.Stream, p.Path, p.Kind.Lane()),
		Extension: true, ExtensionProfile: rtp.ExtensionProfileOneByte, Extensions: h.Extensions[:0],
	}
	frame := append(c.frame[:0], version<<4|bit(p.Inherits)<<1|bit(p.Key), p.Quality<<4|p.TopQuality&15)
	frame = binary.BigEndian.AppendUint16(frame, p.Frame)
	frame = appendMillis(append(frame, p.Skipped, p.Epoch, p.Index, p.Count, p.SliceRows), p.Age)
	err := h.SetExtension(frameExtension, frame)
	if p.HasInfo && err == nil {
		info := appendMillis(appendMillis(c.info[:0], p.Info.Latency), p.Info.Hold)
		for _, field := range [...]uint16{p.Info.Awaited, uint16(p.Info.Width), uint16(p.Info.Height)} {
			info = binary.BigEndian.AppendUint16(info, field)
		}
		if info = append(info, bit(p.Info.End)|bit(p.Info.Layered)<<1|byte(p.Info.Channels&3)<<2|p.Info.feedbackStep()<<4); p.Info.Timed {
			repair := math.Ceil(mostStep*math.Sqrt(min(float64(p.Info.Repair)/float64(max(p.Info.Hold, 1)), 1)) - 1e-3)
			info = binary.BigEndian.AppendUint16(info, uint16(p.Info.Due>>7<<4)|uint16(repair))
		}
		err = h.SetExtension(infoExtension, info)
	}
	if p.Link != 0 && err == nil {
		err = h.SetExtension(linkExtension, append(c.link[:0], p.Link))
	}
	if err != nil {
		return dst, err
	}
	var header [MaxHeader]byte
	size, err := h.MarshalTo(header[:])
	dst = append(dst, header[:size]...)
	if p.Kind == Resent {
		dst = binary.BigEndian.AppendUint16(dst, p.Original)
	}
	return append(dst, p.Payload...), err
}

// Parse reads a datagram. The packet's payload is part of it.
func (c *Codec) Parse(datagram []byte) (Packet, error) {
	in := &c.rtp
	if len(datagram) > MostMTU || in.Unmarshal(datagram) != nil || in.Version != 2 {
		return Packet{}, ErrMalformed
	}
	kind, frame := Kind(in.PayloadType), in.GetExtension(frameExtension)
	switch {
	case kind < Media || kind > Sliding || len(frame) < frameBytes:
		return Packet{}, ErrMalformed
	case frame[0]>>4 != version:
		return Packet{}, ErrVersion
	}
	p := Packet{
		Kind: kind, Stream: in.SSRC >> 8, Path: uint8(in.SSRC) >> 2,
		Sequence: in.SequenceNumber, Timestamp: in.Timestamp,
		Key: frame[0]&1 == 1, Inherits: frame[0]&2 != 0, Quality: frame[1] >> 4, TopQuality: frame[1] & 15,
		Frame: binary.BigEndian.Uint16(frame[2:]), Skipped: frame[4], Epoch: frame[5],
		Index: frame[6], Count: frame[7], SliceRows: frame[8], Age: millis(frame[9:]),
		Link: LinkTag(datagram), Payload: in.Payload,
	}
	if info := in.GetExtension(infoExtension); len(info) >= infoBytes {
		p.HasInfo = true
		p.Info = Info{
			Latency: millis(info), Hold: millis(info[2:]), Awaited: binary.BigEndian.Uint16(info[4:]),
			Width: int(binary.BigEndian.Uint16(info[6:])), Height: int(binary.BigEndian.Uint16(info[8:])),
			End: info[10]&1 != 0, Layered: info[10]&2 != 0, Channels: min(int(info[10]>>2&3), 2),
		}
		if step := info[10] >> 4; step > 0 {
			p.Info.FeedbackRate = int(math.Ceil(leastFeedback * math.Exp2(float64(step)/2)))
		}
		if p.Info.Timed = len(info) >= infoBytes+timingBytes; p.Info.Timed {
			timing := binary.BigEndian.Uint16(info[infoBytes:])
			repair := int64(timing & mostStep)
			p.Info.Due, p.Info.Repair = uint32(timing>>4)<<7, time.Duration(int64(p.Info.Hold)*repair*repair/(mostStep*mostStep))
		}
	}
	if kind == Resent {
		if len(p.Payload) < 2 {
			return Packet{}, ErrMalformed
		}
		p.Original, p.Payload = binary.BigEndian.Uint16(p.Payload), p.Payload[2:]
	}
	if int(in.SSRC&3) != kind.Lane() || !p.sound() {
		return Packet{}, ErrMalformed
	}
	return p, nil
}

func (p *Packet) sound() bool {
	if p.Path >= MaxPaths || p.Quality > p.TopQuality {
		return false
	}
	if p.Kind == Heartbeat {
		return true
	}
	placed := p.Kind == Stripe || p.Kind == Sliding || (p.Kind == Parity) == (p.Index >= p.Count)
	return placed && len(p.Payload) > 0 && p.Count > 0 && p.SliceRows > 0
}

func bit(set bool) byte {
	if set {
		return 1
	}
	return 0
}

func appendMillis(dst []byte, d time.Duration) []byte {
	return binary.BigEndian.AppendUint16(dst, uint16(min(max(d, 0), UnknownAge).Milliseconds()))
}

func millis(field []byte) time.Duration {
	return time.Duration(binary.BigEndian.Uint16(field)) * time.Millisecond
}
