package proto

import (
	"encoding/binary"
	"math"
	"sort"
	"time"
)

// Feedback is one datagram from receiver to sender, about one path. Each repeats what recent ones
// said, so losing some loses nothing.
type Feedback struct {
	// Receiver changes when the receiver restarts, and with it the origin of Clock.
	Receiver uint32
	Stream   uint32
	Path     uint8
	// Clock is the receiver's time of sending, in 1/65536 s. It wraps.
	Clock uint32
	// Arrivals has the newest packets of each lane; none for a lane that the receiver has not heard.
	Arrivals [Lanes]Arrivals

	// Verdicts cover the frames from FirstVerdict on, without a gap.
	FirstVerdict uint16
	Verdicts     []Verdict

	// WantKey asks for a key frame, and WantBaseline for Constrained Baseline from then on.
	WantKey, WantBaseline bool
	// Ended acknowledges the end of the stream.
	Ended bool
	// WantSound says that the receiver plays sound.
	WantSound bool
	// IndependentSlices says that it takes slices whose edges are not deblocked, as x264's threads write them.
	IndependentSlices bool
	// CanInherit says that it understands Packet.Inherits.
	CanInherit bool
	// TakesSliding says that it understands Sliding packets.
	TakesSliding bool
}

// Arrivals tells of a run of sequence numbers.
type Arrivals struct {
	First uint16
	// Ago is how long before the report each packet came, to 1/1024 s, or else Missing.
	Ago []time.Duration
}

const (
	// Missing marks a packet that has not arrived.
	Missing time.Duration = -1
	// LongAgo stands for any time too long for RFC 8888's field.
	LongAgo = 0x1ffe * time.Second / 1024
)

// Verdict is the final word on a run of frames that fared alike.
type Verdict struct {
	Frames int
	// Concealed has a bit for each slice that the receiver made up, the top one lowest.
	// For a frame of which it used nothing, all 64 are set. If the frame Inherits, the bits after
	// those of its slices stand for its quality layers, and that of the first one not used is set.
	Concealed uint64
}

// The first word of each RTCP packet, less its length. They are written here and not by pion/rtcp,
// which allocates for every arrival; the tests check the two against each other.
const (
	arrivalsType    = 0x8b<<8 | 205 // RFC 8888
	applicationType = 0x80<<8 | 204 // RFC 3550, section 6.7
	pictureLossType = 0x81<<8 | 206 // RFC 4585, section 6.3.1
	subtypeMask     = 0x1f << 8
	verdictName     = "TRVD"
)

const (
	// verdictBytes holds a long round trip's verdicts. The rest follow as those are acknowledged.
	verdictBytes = 160
	// fixedBytes is a report without arrivals and verdicts, with the most padding.
	fixedBytes = 12 + Lanes*(8+2) + 12 + 7 + 3 + 12
	received   = 0x8000
	agoMask    = 0x1fff
)

// Append adds the datagram to dst: an RFC 8888 report, the verdicts as an APP packet, and a picture
// loss indication if a key frame is wanted. To stay within limit bytes, or LeastMTU if that is more,
// it leaves out the newest verdicts and the oldest arrivals.
func (f *Feedback) Append(dst []byte, limit int) []byte {
	var scratch [verdictBytes + 2*binary.MaxVarintLen64]byte
	verdicts := scratch[:0]
	for _, verdict := range f.Verdicts {
		// Adding one turns the commonest long value, all ones, into a single byte.
		longer := binary.AppendUvarint(binary.AppendUvarint(verdicts, uint64(verdict.Frames)), verdict.Concealed+1)
		if len(longer) > verdictBytes {
			break
		}
		verdicts = longer
	}
	most := f.longestRun((max(limit, LeastMTU) - fixedBytes - len(verdicts)) / 2)
	media := SSRC(f.Stream, f.Path, 0)

	start := len(dst)
	dst = f.begin(dst, arrivalsType)
	for lane, arrivals := range f.Arrivals {
		dst = arrivals.append(dst, SSRC(f.Stream, f.Path, lane), most)
	}
	dst = finish(binary.BigEndian.AppendUint32(dst, f.Clock), start)

	start = len(dst)
	dst = binary.BigEndian.AppendUint32(append(f.begin(dst, applicationType|version<<8), verdictName...), media)
	flags := bit(f.WantBaseline) | bit(f.Ended)<<1 | bit(f.WantSound)<<2 | bit(f.IndependentSlices)<<3 | bit(f.CanInherit)<<4 | bit(f.TakesSliding)<<5
	dst = binary.BigEndian.AppendUint16(append(dst, flags), f.FirstVerdict)
	dst = finish(append(dst, verdicts...), start)

	if start = len(dst); f.WantKey {
		dst = finish(binary.BigEndian.AppendUint32(f.begin(dst, pictureLossType), media), start)
	}
	return dst
}

// longestRun is how many arrivals each lane may tell of, so that all together stay within room.
func (f *Feedback) longestRun(room int) int {
	return sort.Search(room, func(most int) bool {
		total := 0
		for _, arrivals := range f.Arrivals {
			total += min(len(arrivals.Ago), most+1)
		}
		return total > room
	})
}

func (f *Feedback) begin(dst []byte, packetType uint32) []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(dst, packetType<<16), f.Receiver)
}

// finish pads the RTCP packet that began at start to whole words, and fills in its length.
func finish(dst []byte, start int) []byte {
	for (len(dst)-start)%4 != 0 {
		dst = append(dst, 0)
	}
	binary.BigEndian.PutUint16(dst[start+2:], uint16((len(dst)-start)/4-1))
	return dst
}

func (a Arrivals) append(dst []byte, ssrc uint32, most int) []byte {
	if len(a.Ago) == 0 {
		return dst
	}
	dropped := max(0, len(a.Ago)-most)
	count := uint16(len(a.Ago) - dropped)
	dst = binary.BigEndian.AppendUint32(dst, ssrc)
	dst = binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(dst, a.First+uint16(dropped)), count)
	for _, ago := range a.Ago[dropped:] {
		var metric uint16
		if ago != Missing {
			metric = received | uint16((min(ago, LongAgo)*1024+time.Second/2)/time.Second)
		}
		dst = binary.BigEndian.AppendUint16(dst, metric)
	}
	if count%2 == 1 {
		dst = append(dst, 0, 0)
	}
	return dst
}

// Unmarshal reads a datagram into f, reusing its memory. It passes over RTCP packets of other types.
func (f *Feedback) Unmarshal(datagram []byte) error {
	*f = Feedback{Arrivals: f.Arrivals, Verdicts: f.Verdicts[:0]}
	for lane := range f.Arrivals {
		f.Arrivals[lane] = Arrivals{Ago: f.Arrivals[lane].Ago[:0]}
	}
	if len(datagram) > MostMTU {
		return ErrMalformed
	}
	var reported, judged bool
	for len(datagram) >= 4 {
		packetType, size := binary.BigEndian.Uint16(datagram), 4+4*int(binary.BigEndian.Uint16(datagram[2:]))
		if size > len(datagram) {
			return ErrMalformed
		}
		body := datagram[4:size]
		switch datagram = datagram[size:]; {
		case len(body) < 8:
		case packetType == arrivalsType:
			reported = f.readArrivals(body)
		case packetType == pictureLossType:
			f.WantKey = true
		case packetType&^subtypeMask != applicationType || string(body[4:8]) != verdictName:
		case packetType&subtypeMask != version<<8:
			return ErrVersion
		default:
			judged = f.readVerdicts(body[8:])
		}
	}
	if !reported || !judged || len(datagram) > 0 {
		return ErrMalformed
	}
	return nil
}

func (f *Feedback) readArrivals(body []byte) bool {
	f.Receiver, f.Clock = binary.BigEndian.Uint32(body), binary.BigEndian.Uint32(body[len(body)-4:])
	blocks := body[4 : len(body)-4]
	for len(blocks) >= 8 {
		count := int(binary.BigEndian.Uint16(blocks[6:]))
		size := 8 + 2*(count+count%2)
		if size > len(blocks) {
			return false
		}
		arrivals := &f.Arrivals[blocks[3]%Lanes]
		arrivals.First, arrivals.Ago = binary.BigEndian.Uint16(blocks[4:]), arrivals.Ago[:0]
		for i := range count {
			ago := Missing
			if metric := binary.BigEndian.Uint16(blocks[8+2*i:]); metric&received != 0 {
				ago = min(time.Duration(metric&agoMask)*time.Second/1024, LongAgo)
			}
			arrivals.Ago = append(arrivals.Ago, ago)
		}
		blocks = blocks[size:]
	}
	return len(blocks) == 0
}

func (f *Feedback) readVerdicts(data []byte) bool {
	const fixed = 7
	if len(data) < fixed {
		return false
	}
	f.Stream, f.Path = binary.BigEndian.Uint32(data)>>8, data[3]>>2
	f.WantBaseline, f.Ended, f.WantSound, f.IndependentSlices = data[4]&1 != 0, data[4]&2 != 0, data[4]&4 != 0, data[4]&8 != 0
	f.CanInherit, f.TakesSliding = data[4]&16 != 0, data[4]&32 != 0
	f.FirstVerdict, f.Verdicts = binary.BigEndian.Uint16(data[5:]), f.Verdicts[:0]
	for data = data[fixed:]; len(data) > 0 && data[0] != 0; {
		frames, n := binary.Uvarint(data)
		concealed, m := binary.Uvarint(data[max(n, 0):])
		if n <= 0 || m <= 0 || frames == 0 || frames > math.MaxInt16 {
			return false
		}
		f.Verdicts, data = append(f.Verdicts, Verdict{int(frames), concealed - 1}), data[n+m:]
	}
	return f.Path < MaxPaths
}
