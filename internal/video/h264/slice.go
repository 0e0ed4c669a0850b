package h264

import (
	"fmt"
	"image"
	"slices"
)

// MaxQP is the coarsest quantiser.
const MaxQP = 51

// Slice is a coded slice apart from any picture, so that it can be spliced into one.
type Slice struct {
	FirstMB int
	// Distance is how many pictures back its reference lies; 0 for an intra slice.
	Distance int
	QP       int
	// HalfSize marks an intra slice of the side stream. FirstMB counts that stream's macroblocks.
	HalfSize bool

	deblocking deblocking

	// A parsed slice keeps its macroblocks as they were coded, from bit start of data.
	data  []byte
	start int

	// A slice of our own making is coded as it is written.
	macroblocks int
	motion      []Vector
	raw         *image.YCbCr
}

// deblocking is disable_deblocking_filter_idc.
type deblocking int

const (
	everywhere deblocking = iota
	nowhere
	// inside leaves the slice's own edges alone, so that slices can be coded at the same time.
	inside
)

// Place is what all slices of one picture share.
type Place struct {
	// Number counts pictures since the last IDR, which is 0.
	Number int
	IDR    bool
	// IDRCount must differ between IDR pictures that follow each other.
	IDRCount int
}

// Slice types 0 and 2, unlike 5 and 7, let other slices of the picture differ.
const (
	sliceP = 0
	sliceI = 2
)

// ParseSlice reads a slice's header (7.3.3) and keeps a copy of the rest.
func (p *Params) ParseSlice(nal []byte) (Slice, error) {
	unitType := Type(nal)
	s := Slice{data: payload(nal), HalfSize: unitType == typeHalfSize}
	r := bitReader{in: s.data}
	r.require(unitType == TypeSlice || unitType == TypeIDR || s.HalfSize)
	s.FirstMB = r.unsigned()
	kind := r.unsigned() % 5
	r.require(s.FirstMB < p.Columns()*p.Rows() && r.unsigned() == 0)
	r.require(kind == sliceI || kind == sliceP && unitType == TypeSlice)
	r.get(p.FrameNumBits)
	if kind == sliceP {
		s.Distance = readReference(&r)
		r.require(s.Distance <= p.References)
	}
	if unitType == TypeIDR {
		r.unsigned()
		r.get(2)
	} else {
		r.require(!r.flag()) // references leave by the sliding window
	}
	if kind == sliceP && !p.Baseline {
		r.require(r.unsigned() == 0) // cabac_init_idc
	}
	s.QP = p.InitialQP + r.signed()
	r.require(s.QP >= 0 && s.QP <= MaxQP)
	switch s.deblocking = deblocking(r.unsigned()); s.deblocking {
	case everywhere, inside:
		alphaOffset, betaOffset := r.signed(), r.signed()
		r.require(alphaOffset == 0 && betaOffset == 0)
	case nowhere:
	default:
		r.failed = true
	}
	if s.start = r.at; !p.Baseline {
		s.start = (r.at + 7) &^ 7
	}
	if r.failed || s.start >= stopBit(s.data) {
		return Slice{}, fmt.Errorf("slice header: %w", ErrUnsupported)
	}
	return s, nil
}

// readReference reads how far back the one active reference lies.
func readReference(r *bitReader) int {
	if r.flag() {
		r.require(r.unsigned() == 0)
	}
	if !r.flag() {
		return 1
	}
	r.require(r.unsigned() == 0)
	distance := r.unsigned() + 1
	r.require(r.unsigned() == 3)
	return distance
}

// Writer writes slices and pictures. It keeps its scratch memory between calls.
type Writer struct {
	Params Params
	bits   bitWriter
}

// AppendSlice appends a slice as one NAL unit, without a start code.
func (w *Writer) AppendSlice(dst []byte, s *Slice, at Place) []byte {
	return w.appendSlice(dst, s, at, 0, !w.Params.Baseline)
}

// AppendPicture appends an access unit in Annex B form; an IDR starts with the parameter sets.
func (w *Writer) AppendPicture(dst []byte, slices []Slice, at Place) []byte {
	if at.IDR {
		dst = w.appendParams(dst)
	}
	for i := range slices {
		dst = w.AppendSlice(append(dst, startCode...), &slices[i], at)
	}
	return dst
}

// AppendPixels appends an access unit that decodes to exactly img, which has the coded size. It
// puts a picture into a decoder's buffer. It uses a CAVLC parameter set of its own, being faster.
func (w *Writer) AppendPixels(dst []byte, img *image.YCbCr, at Place) []byte {
	const ownPPS = 1
	if at.IDR {
		dst = w.appendParams(dst)
	}
	dst = append(append(dst, startCode...), w.Params.pps(ownPPS, false)...)
	whole := w.Params.RawSlice(0, w.Params.Rows(), img)
	// Growing to this size by steps would take a frame's time.
	const macroblockBytes, headerBytes = 386, 64
	size := whole.macroblocks*macroblockBytes + headerBytes
	w.bits.out, dst = slices.Grow(w.bits.out[:0], size), slices.Grow(dst, size)
	return w.appendSlice(append(dst, startCode...), &whole, at, ownPPS, false)
}

func (w *Writer) appendParams(dst []byte) []byte {
	dst = append(append(dst, startCode...), w.Params.SPS()...)
	return append(append(dst, startCode...), w.Params.PPS()...)
}

func (w *Writer) appendSlice(dst []byte, s *Slice, at Place, pps int, cabac bool) []byte {
	b := &w.bits
	*b = bitWriter{out: b.out[:0]}
	w.writeHeader(s, at, pps, cabac)
	switch {
	case s.data == nil && cabac:
		writeCABAC(b, s, w.Params.Columns())
	case s.data == nil:
		writeCAVLC(b, s, w.Params.Columns())
	case cabac:
		b.out = append(b.out, s.data[s.start/8:]...)
	default:
		b.copyBits(s.data, s.start, stopBit(s.data))
		b.finish()
	}
	switch {
	case s.HalfSize:
		return appendUnit(dst, typeHalfSize, b.out)
	case at.IDR:
		return appendUnit(dst, TypeIDR, b.out)
	}
	return appendUnit(dst, TypeSlice, b.out)
}

func (w *Writer) writeHeader(s *Slice, at Place, pps int, cabac bool) {
	b, p := &w.bits, &w.Params
	b.unsigned(s.FirstMB)
	if s.Distance == 0 {
		b.unsigned(sliceI)
	} else {
		b.unsigned(sliceP)
	}
	b.unsigned(pps)
	b.put(at.Number, p.FrameNumBits)
	if s.Distance > 0 {
		b.flag(false) // one active reference
		b.flag(s.Distance > 1)
	}
	if s.Distance > 1 {
		b.unsigned(0) // subtract from the picture number
		b.unsigned(s.Distance - 1)
		b.unsigned(3) // end of list
	}
	if at.IDR {
		b.unsigned(at.IDRCount & 1)
		b.put(0, 2)
	} else {
		b.flag(false)
	}
	if s.Distance > 0 && cabac {
		b.unsigned(0) // cabac_init_idc
	}
	b.signed(s.QP - p.InitialQP)
	if b.unsigned(int(s.deblocking)); s.deblocking != nowhere {
		b.put(3, 2) // no offsets
	}
	if cabac {
		b.align(1)
	}
}

// Unfiltered says that the slice is not deblocked, as only those of our own making are.
func (s *Slice) Unfiltered() bool { return s.deblocking == nowhere }
