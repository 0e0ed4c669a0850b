package h264

import (
	"errors"
	"fmt"
)

// Params is what a stream's one SPS and one PPS say.
type Params struct {
	Width, Height int // visible pixels
	// Baseline selects Constrained Baseline with CAVLC; otherwise High with CABAC.
	Baseline bool
	// References is how many past pictures a slice can choose from.
	References   int
	FrameNumBits int

	InitialQP, ChromaQPOffset int
	Transform8x8              bool

	RateNum, RateDen            int
	AspectNum, AspectDen        int
	Primaries, Transfer, Matrix uint8 // H.273; 0 is unspecified
}

const (
	profileBaseline = 66
	profileHigh     = 100
	extendedAspect  = 255
	unspecified     = 2 // H.273
)

// ErrUnsupported marks syntax that is broken, or that our sender never writes.
var ErrUnsupported = errors.New("malformed or unsupported H.264")

// Columns is the picture's width in macroblocks.
func (p *Params) Columns() int { return (p.Width + 15) / 16 }

// Rows is the picture's height in macroblocks.
func (p *Params) Rows() int { return (p.Height + 15) / 16 }

// SPS returns the sequence parameter set (7.3.2.1).
func (p *Params) SPS() []byte {
	var w bitWriter
	if p.Baseline {
		w.put(profileBaseline, 8)
		w.put(0xe0, 8) // constraint sets 0 to 2
	} else {
		w.put(profileHigh, 8)
		w.put(0, 8)
	}
	w.put(p.Level(), 8)
	w.unsigned(0) // seq_parameter_set_id
	if !p.Baseline {
		w.unsigned(1) // 4:2:0
		w.unsigned(0) // 8-bit luma
		w.unsigned(0) // 8-bit chroma
		w.put(0, 2)   // no lossless mode, no scaling matrices
	}
	w.unsigned(p.FrameNumBits - 4)
	w.unsigned(2) // pictures are shown in decoding order
	w.unsigned(p.References)
	w.flag(false) // no gaps in frame_num
	w.unsigned(p.Columns() - 1)
	w.unsigned(p.Rows() - 1)
	w.put(3, 2) // frames only; direct_8x8_inference
	right, bottom := 16*p.Columns()-p.Width, 16*p.Rows()-p.Height
	w.flag(right+bottom > 0)
	if right+bottom > 0 {
		for _, crop := range []int{0, right, 0, bottom} {
			w.unsigned(crop / 2)
		}
	}
	w.flag(true)
	p.writeUsability(&w)
	w.finish()
	return appendUnit(nil, TypeSPS, w.out)
}

// writeUsability writes the VUI (E.1.1).
func (p *Params) writeUsability(w *bitWriter) {
	w.flag(p.AspectNum > 0)
	if p.AspectNum > 0 {
		w.put(extendedAspect, 8)
		w.put(p.AspectNum, 16)
		w.put(p.AspectDen, 16)
	}
	w.flag(false) // overscan
	described := p.Primaries|p.Transfer|p.Matrix != 0
	w.flag(described)
	if described {
		w.put(5, 3)   // video_format unspecified
		w.flag(false) // limited range
		w.flag(true)
		for _, code := range []uint8{p.Primaries, p.Transfer, p.Matrix} {
			if code == 0 {
				code = unspecified
			}
			w.put(int(code), 8)
		}
	}
	w.flag(false) // chroma location
	w.flag(true)
	w.put(p.RateDen, 32)
	w.put(p.RateNum, 31)
	w.put(0, 1) // so twice that, as it counts half frames
	w.put(0, 4) // rate not fixed, no HRD of either kind, no pic_struct
	// Without this restriction a decoder may hold back a whole buffer of pictures.
	w.put(3, 2) // restriction present; vectors may cross the picture's edge
	for _, value := range []int{0, 0, 15, 15, 0, p.References} {
		w.unsigned(value)
	}
}

// PPS returns the picture parameter set (7.3.2.2).
func (p *Params) PPS() []byte { return p.pps(0, !p.Baseline) }

func (p *Params) pps(id int, cabac bool) []byte {
	var w bitWriter
	w.unsigned(id)
	w.unsigned(0) // seq_parameter_set_id
	w.flag(cabac)
	w.flag(false) // bottom_field_pic_order
	w.put(7, 3)   // one slice group, one active reference in each list
	w.put(0, 3)   // no weighted prediction
	w.signed(p.InitialQP - 26)
	w.signed(0)
	w.signed(p.ChromaQPOffset)
	w.put(4, 3) // deblocking control; unconstrained intra; no redundant pictures
	if p.Transform8x8 {
		w.put(2, 2) // and no scaling matrices
		w.signed(p.ChromaQPOffset)
	}
	w.finish()
	return appendUnit(nil, TypePPS, w.out)
}

// ParseParams reads a pair of parameter sets.
func ParseParams(sps, pps []byte) (Params, error) {
	var p Params
	r := bitReader{in: payload(sps)}
	p.readSPS(&r)
	if r.failed || Type(sps) != TypeSPS {
		return Params{}, fmt.Errorf("SPS: %w", ErrUnsupported)
	}
	r = bitReader{in: payload(pps)}
	p.readPPS(&r)
	if r.failed || Type(pps) != TypePPS {
		return Params{}, fmt.Errorf("PPS: %w", ErrUnsupported)
	}
	return p, nil
}

func (p *Params) readSPS(r *bitReader) {
	profile := r.get(8)
	r.require(profile == profileBaseline || profile == profileHigh)
	p.Baseline = profile == profileBaseline
	r.get(16) // constraints and level
	r.require(r.unsigned() == 0)
	if !p.Baseline {
		r.require(r.unsigned() == 1 && r.unsigned() == 0 && r.unsigned() == 0 && r.get(2) == 0)
	}
	p.FrameNumBits = r.unsigned() + 4
	r.require(p.FrameNumBits <= 16 && r.unsigned() == 2)
	p.References = r.unsigned()
	r.require(p.References >= 1 && p.References <= 16 && p.References < 1<<p.FrameNumBits && !r.flag())
	p.Width = 16 * (r.unsigned() + 1)
	p.Height = 16 * (r.unsigned() + 1)
	r.require(r.get(2) == 3)
	if r.flag() {
		left, right, top, bottom := r.unsigned(), r.unsigned(), r.unsigned(), r.unsigned()
		r.require(left == 0 && top == 0 && right < 8 && bottom < 8)
		p.Width, p.Height = p.Width-2*right, p.Height-2*bottom
	}
	r.require(r.flag())
	p.readUsability(r)
}

func (p *Params) readUsability(r *bitReader) {
	if r.flag() && r.get(8) == extendedAspect {
		p.AspectNum, p.AspectDen = r.get(16), r.get(16)
		r.require(p.AspectNum > 0 && p.AspectDen > 0)
	}
	r.require(!r.flag())
	if r.flag() {
		r.get(3)
		r.require(!r.flag() && r.flag())
		for _, field := range []*uint8{&p.Primaries, &p.Transfer, &p.Matrix} {
			if code := r.get(8); code != unspecified {
				*field = uint8(code)
			}
		}
	}
	r.require(!r.flag() && r.flag())
	// Both fields have 32 bits, and an int may have 31. The second counts half frames.
	r.require(!r.flag())
	p.RateDen, p.RateNum = r.get(31), r.get(31)
	r.get(1)
	r.require(p.RateNum > 0 && p.RateDen > 0)
}

func (p *Params) readPPS(r *bitReader) {
	id, sequenceID := r.unsigned(), r.unsigned()
	r.require(id == 0 && sequenceID == 0 && r.flag() != p.Baseline && !r.flag())
	r.require(r.get(6) == 7<<3)
	p.InitialQP = r.signed() + 26
	r.signed()
	p.ChromaQPOffset = r.signed()
	r.require(p.InitialQP >= 0 && p.InitialQP <= MaxQP && p.ChromaQPOffset >= -12 && p.ChromaQPOffset <= 12)
	r.require(r.get(3) == 4)
	if r.at < stopBit(r.in) {
		p.Transform8x8 = r.flag()
		r.require(!p.Baseline && !r.flag() && r.signed() == p.ChromaQPOffset)
	}
}
