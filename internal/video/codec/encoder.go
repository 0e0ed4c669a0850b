// Package codec binds libx264, libavcodec and libswscale.
//
// Pictures here have the coded size, a multiple of 16 each way. Those that this package returns as
// references are never changed until a Pool reclaims them, so a pointer identifies its pixels.
package codec

/*
#cgo CFLAGS: -O2 -Wall -Werror
#cgo pkg-config: x264
#include <stdlib.h>
#include "encoder.h"
*/
import "C"

import (
	"errors"
	"fmt"
	"image"
	"slices"
	"unsafe"

	"tightrope/internal/video/h264"
)

// Encoder is x264 as a function of reference, source and QPs.
type Encoder struct {
	// Pool, if set, has the memory for the pictures returned.
	Pool *Pool

	c *C.encoder
	// own is what x264 believes the stream to be. Its slices are parsed by it.
	own       h264.Params
	reference *image.YCbCr
	setup     setup
	tuning    tuning
}

// setup is the part of a job that x264 must be opened for, which takes as long as a few encodes.
type setup struct {
	threads int
	flat    bool
}

// tuning is the part of a job that x264 must be configured for.
type tuning struct {
	preset                 string
	sliceRows              int
	farSearch, lastTrellis bool
}

// Job is one encode of a whole picture.
type Job struct {
	Source *image.YCbCr
	// Reference is the picture to predict from; nil codes every slice intra.
	Reference *image.YCbCr
	// Preset names one of x264's, from superfast to slow.
	Preset    string
	SliceRows int
	// QP has one entry for each slice.
	QP []int
	// Finer has a QP of its own.
	Finer Region
	// FarSearch looks for motion well beyond what the neighbours suggest, as scrolling text needs.
	FarSearch bool
	// LastTrellis quantises by trellis only the mode that has been chosen. At slow that keeps most of the gain
	// over medium, for a fifth of the extra time.
	LastTrellis bool
	// Threads, if over 1, must suit SliceRows as Shares says. The slices are then deblocked each on its own.
	Threads int
	// Flat promises one QP for the whole picture, which saves a sixth of the time at veryfast.
	// A change of this or of Threads opens x264 anew.
	Flat bool
}

// Region is some macroblocks, numbered in raster order.
type Region struct {
	Macroblocks []int
	QP          int
}

// NewEncoder opens an encoder for the size and profile in params, and fills in the fields that
// its slices depend on.
func NewEncoder(params *h264.Params) (*Encoder, error) {
	e := &Encoder{}
	if err := e.open(*params, setup{threads: 1}); err != nil {
		return nil, err
	}
	units := map[int][]byte{}
	for _, nal := range e.output() {
		units[h264.Type(nal)] = nal
	}
	var err error
	if e.own, err = h264.ParseParams(units[h264.TypeSPS], units[h264.TypePPS]); err != nil {
		e.Close()
		return nil, fmt.Errorf("x264's headers: %w", err)
	}
	params.InitialQP, params.ChromaQPOffset, params.Transform8x8 = e.own.InitialQP, e.own.ChromaQPOffset, e.own.Transform8x8
	return e, nil
}

func (e *Encoder) open(params h264.Params, s setup) error {
	e.Close()
	if e.c = C.encoder_open(C.int(params.Columns()), C.int(params.Rows()), cBool(params.Baseline), C.int(s.threads), cBool(s.flat)); e.c == nil {
		return fmt.Errorf("x264 cannot encode %dx%d on %d threads", params.Width, params.Height, s.threads)
	}
	e.setup, e.reference, e.tuning = s, nil, tuning{}
	return nil
}

// Close frees the encoder.
func (e *Encoder) Close() {
	if e.c != nil {
		C.encoder_close(e.c)
		e.c = nil
	}
}

// Encode returns the slices, and the picture that they decode to together. Predicting from any
// picture but the last one returned costs an extra pass.
func (e *Encoder) Encode(job Job) ([]h264.Slice, *image.YCbCr, error) {
	if job.Flat && (slices.Min(job.QP) != slices.Max(job.QP) || len(job.Finer.Macroblocks) > 0) {
		return nil, nil, errors.New("a flat picture has more than one QP")
	}
	if s := (setup{max(job.Threads, 1), job.Flat}); s != e.setup || e.c == nil {
		if err := e.open(e.own, s); err != nil {
			return nil, nil, err
		}
	}
	if err := e.configure(tuning{job.Preset, job.SliceRows, job.FarSearch, job.LastTrellis}); err != nil {
		return nil, nil, err
	}
	if job.Reference != nil && job.Reference != e.reference {
		if err := e.setReference(job.Reference); err != nil {
			return nil, nil, err
		}
	}
	columns, rows := e.own.Columns(), e.own.Rows()
	offsets := unsafe.Slice((*float32)(e.c.offsets), columns*rows)
	for row := range rows {
		for i := row * columns; i < (row+1)*columns; i++ {
			offsets[i] = float32(job.QP[row/job.SliceRows] - job.QP[0])
		}
	}
	for _, i := range job.Finer.Macroblocks {
		offsets[i] = float32(job.Finer.QP - job.QP[0])
	}
	s := job.Source
	if C.encoder_encode(e.c, first(s.Y), first(s.Cb), first(s.Cr), C.int(s.YStride), C.int(s.CStride),
		cBool(job.Reference == nil), C.int(job.QP[0])) <= 0 {
		return nil, nil, errors.New("x264 failed to encode a picture")
	}
	coded, err := e.parse(job)
	if err != nil {
		return nil, nil, err
	}
	r := e.Pool.get(16*columns, 16*rows)
	C.encoder_read_picture(e.c, first(r.Y), first(r.Cb), first(r.Cr), C.int(r.YStride), C.int(r.CStride))
	e.reference = r
	return coded, r, nil
}

// parse returns the slices of the job just encoded.
func (e *Encoder) parse(job Job) ([]h264.Slice, error) {
	coded := make([]h264.Slice, 0, len(job.QP))
	for _, nal := range e.output() {
		if kind := h264.Type(nal); kind != h264.TypeSlice && kind != h264.TypeIDR {
			continue
		}
		slice, err := e.own.ParseSlice(nal)
		if err != nil {
			return nil, fmt.Errorf("x264's output: %w", err)
		}
		if slice.FirstMB != len(coded)*job.SliceRows*e.own.Columns() {
			return nil, fmt.Errorf("x264 cut a slice at macroblock %d, which is not a multiple of %d rows", slice.FirstMB, job.SliceRows)
		}
		coded = append(coded, slice)
	}
	if len(coded) != len(job.QP) {
		return nil, fmt.Errorf("x264 made %d slices, not %d", len(coded), len(job.QP))
	}
	return coded, nil
}

func (e *Encoder) configure(t tuning) error {
	if t == e.tuning {
		return nil
	}
	name := C.CString(t.preset)
	defer C.free(unsafe.Pointer(name))
	if C.encoder_configure(e.c, name, C.int(t.sliceRows), cBool(t.farSearch), cBool(t.lastTrellis)) < 0 {
		return fmt.Errorf("x264 refused preset %q with %d rows a slice", t.preset, t.sliceRows)
	}
	e.tuning = t
	return nil
}

func (e *Encoder) setReference(r *image.YCbCr) error {
	y, cb, cr, yStride, cStride := first(r.Y), first(r.Cb), first(r.Cr), C.int(r.YStride), C.int(r.CStride)
	// There is no reference to overwrite until a picture has been coded.
	if e.reference == nil && C.encoder_encode(e.c, y, cb, cr, yStride, cStride, 1, h264.MaxQP) <= 0 ||
		C.encoder_set_reference(e.c, y, cb, cr, yStride, cStride) <= 0 {
		return errors.New("x264 failed to take a reference picture")
	}
	return nil
}

// output lists the last call's NAL units, which x264 owns.
func (e *Encoder) output() [][]byte {
	var units [][]byte
	for _, nal := range unsafe.Slice(e.c.nals, e.c.nal_count) {
		for unit := range h264.Units(unsafe.Slice((*byte)(nal.p_payload), nal.i_payload)) {
			units = append(units, unit)
		}
	}
	return units
}

func cBool(set bool) C.int {
	if set {
		return 1
	}
	return 0
}
