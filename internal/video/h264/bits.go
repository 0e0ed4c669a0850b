package h264

import (
	"bytes"
	"math/bits"
)

// bitWriter appends bits, most significant first.
type bitWriter struct {
	out     []byte
	pending uint64
	count   int // bits in pending, under 8 between calls
}

func (w *bitWriter) put(value, width int) {
	w.pending = w.pending<<width | uint64(value)&(1<<width-1)
	for w.count += width; w.count >= 8; w.count -= 8 {
		w.out = append(w.out, byte(w.pending>>(w.count-8)))
	}
}

func (w *bitWriter) flag(set bool) {
	if set {
		w.put(1, 1)
	} else {
		w.put(0, 1)
	}
}

// unsigned writes an Exp-Golomb code, ue(v).
func (w *bitWriter) unsigned(value int) {
	w.put(value+1, 2*bits.Len(uint(value+1))-1)
}

// signed writes se(v).
func (w *bitWriter) signed(value int) {
	if value > 0 {
		w.unsigned(2*value - 1)
	} else {
		w.unsigned(-2 * value)
	}
}

// copyBits writes the bits of src from position from up to position to.
func (w *bitWriter) copyBits(src []byte, from, to int) {
	for from < to {
		width := min(8-from&7, to-from)
		w.put(int(src[from>>3])>>(8-from&7-width), width)
		from += width
	}
}

// align fills the current byte with the given bit.
func (w *bitWriter) align(bit int) {
	w.put(-bit, -w.count&7)
}

// finish writes rbsp_trailing_bits.
func (w *bitWriter) finish() {
	w.put(1, 1)
	w.align(0)
}

// bitReader reads bits. Past the end it returns zeros and sets failed.
type bitReader struct {
	in     []byte
	at     int
	failed bool
}

func (r *bitReader) get(width int) int {
	if r.at+width > 8*len(r.in) {
		r.failed = true
		return 0
	}
	value := 0
	for range width {
		value = value<<1 | int(r.in[r.at>>3]>>(7-r.at&7)&1)
		r.at++
	}
	return value
}

func (r *bitReader) flag() bool { return r.get(1) == 1 }

func (r *bitReader) unsigned() int {
	// No element that we read needs more, and the cap keeps a size in pixels within a 32-bit int.
	const longest = 20
	zeros := 0
	for !r.flag() {
		if zeros++; r.failed || zeros > longest {
			r.failed = true
			return 0
		}
	}
	return 1<<zeros - 1 + r.get(zeros)
}

func (r *bitReader) signed() int {
	code := r.unsigned()
	if code&1 == 1 {
		return (code + 1) / 2
	}
	return -code / 2
}

// require fails the read unless a field has the one value that we support.
func (r *bitReader) require(ok bool) {
	r.failed = r.failed || !ok
}

// stopBit is the position of the rbsp_stop_one_bit, or -1.
func stopBit(rbsp []byte) int {
	rbsp = bytes.TrimRight(rbsp, "\x00")
	if len(rbsp) == 0 {
		return -1
	}
	return 8*len(rbsp) - 1 - bits.TrailingZeros8(rbsp[len(rbsp)-1])
}
