// Package sliding is parity over a window of frames that slides along the stream, as in RFC 8681. A burst
// in one frame then draws on the parity of several. docs/wire.md describes the bytes.
package sliding

import (
	"encoding/binary"
	"math"

	"github.com/klauspost/reedsolomon"
)

// Limits of the format.
const (
	// MostFrames bounds a window's frames.
	MostFrames = 8
	// MostPackets bounds its source packets.
	MostPackets = 255
	// MostTicks bounds the time from one of its frames to the next.
	MostTicks = math.MaxUint16
	// MostParity is how many parity packets can follow one frame.
	MostParity = 64
)

const describedBytes, lengthBytes = 5, 2

// Header is how much longer than a block's own parity that of so many frames is.
func Header(frames int) int { return 1 + describedBytes*(frames-1) }

// Frame is a frame that was sent, with the fields that its packets bear.
type Frame struct {
	Number                    int64
	Timestamp                 uint32
	Count, SliceRows, Skipped uint8
	// Payloads are its block's by index, and Sliding the parity that followed it. Those that are missing are nil.
	Payloads, Sliding [][]byte
}

var field reedsolomon.LowLevel

// coefficient weighs a window's source packet in a parity packet. Overlapping windows leave a Cauchy matrix
// no guarantee, so these are hashed. As many equations as losses then fail to mend them once in 255 times.
func coefficient(frame int64, index, column int) byte {
	h := (uint32(frame)<<16 | uint32(index)<<8 | uint32(column)) * 0x9e3779b1
	h = (h ^ h>>15) * 0x85ebca6b
	return byte(1 + h>>16%255)
}

// addShard adds a multiple of a payload behind its length to sum, which must be long enough.
func addShard(sum []byte, times byte, payload []byte) {
	var length [lengthBytes]byte
	binary.BigEndian.PutUint16(length[:], uint16(len(payload)))
	field.GalMulSliceXor(times, length[:], sum)
	field.GalMulSliceXor(times, payload, sum[lengthBytes:])
}

// Parity returns the payload with this index that follows a window's last frame. Each frame must be
// the next sent after the one before it.
func Parity(window []Frame, index int) []byte {
	longest := 0
	for _, f := range window {
		for _, payload := range f.Payloads[:f.Count] {
			longest = max(longest, len(payload))
		}
	}
	last := len(window) - 1
	parity := append(make([]byte, 0, Header(len(window))+lengthBytes+longest), byte(last))
	for i := last - 1; i >= 0; i-- {
		f := window[i]
		parity = binary.BigEndian.AppendUint16(append(parity, f.Count, f.SliceRows, f.Skipped), uint16(window[i+1].Timestamp-f.Timestamp))
	}
	sum, column := parity[len(parity):cap(parity)], 0
	for _, f := range window {
		for _, payload := range f.Payloads[:f.Count] {
			addShard(sum, coefficient(window[last].Number, index, column), payload)
			column++
		}
	}
	return parity[:cap(parity)]
}

// Window returns the frames that a parity payload tells of, oldest first, given the one that it followed.
// It is nil if the payload is malformed.
func Window(last Frame, parity []byte) []Frame {
	if len(parity) == 0 || parity[0] >= MostFrames || len(parity) <= Header(int(parity[0])+1)+lengthBytes {
		return nil
	}
	window, packets := make([]Frame, parity[0]+1), int(last.Count)
	window[parity[0]] = last
	for i, described := len(window)-2, parity[1:]; i >= 0; i, described = i-1, described[describedBytes:] {
		next := window[i+1]
		window[i] = Frame{
			Number: next.Number - 1 - int64(next.Skipped), Timestamp: next.Timestamp - uint32(binary.BigEndian.Uint16(described[3:])),
			Count: described[0], SliceRows: described[1], Skipped: described[2],
		}
		if packets += int(described[0]); described[0] == 0 || described[1] == 0 || packets > MostPackets {
			return nil
		}
	}
	return window
}
