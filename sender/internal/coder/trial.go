package coder

import (
	"image"

	"tightrope/internal/media"
	"tightrope/internal/video/codec"
	"tightrope/internal/video/h264"
	"tightrope/internal/video/halfsize"
	"tightrope/sender/internal/job"
	"tightrope/sender/internal/model"
)

// trial is one real encode.
type trial struct {
	model.Encode
	slices  []h264.Slice
	picture *image.YCbCr
}

func (m *mode) last() *trial { return m.trials[len(m.trials)-1] }

// lastQuantisers are those of the mode's last trial, or if it has had none those that its curves rest on.
func (m *mode) lastQuantisers() []int {
	qps := make([]int, len(m.curves))
	for i, c := range m.curves {
		if qps[i] = int(c.Anchor().QP); len(m.trials) > 0 {
			qps[i] = int(m.last().Points[i].QP)
		}
	}
	return qps
}

func (m *mode) bytesAt(qps []int) (bytes float64) {
	for i, c := range m.curves {
		bytes += c.At(float64(qps[i])).Bytes
	}
	return bytes
}

// tooLarge says that no block would hold the mode's last trial.
func (f *Frame) tooLarge(m *mode) bool {
	return m.bytesAt(m.lastQuantisers()) > MostPackets*float64(f.Problem.MaxPayload)
}

// try encodes the frame in one mode. Its curves then rest on the result.
func (f *Frame) try(m *mode, qps []int) (err error) {
	work := codec.Job{Source: f.source, Preset: f.preset, SliceRows: f.layout.SliceRows, QP: qps, Finer: f.finer, Threads: f.coder.effort.threads}
	work.FarSearch, work.LastTrellis, work.Flat = f.brief.Frame < f.coder.still.until, f.lastTrellis, f.flat
	if m.reference != nil {
		work.Reference = m.reference.Picture
	}
	t := &trial{Encode: model.Encode{Layout: f.layout, Predicted: m.predicted, Older: m.kind == media.ModeConfirmed}}
	if t.slices, t.picture, err = f.coder.encode(m.kind, work); err != nil {
		return err
	}
	t.RowDistortion = f.coder.differences.rows(f.source, t.picture)
	for i := range t.slices {
		if m.reference != nil {
			t.slices[i].Distance = int(f.brief.Frame - m.reference.Number)
		}
		f.coder.nal = f.coder.writer.AppendSlice(f.coder.nal[:0], &t.slices[i], h264.Place{IDR: f.brief.Key})
		top, rows := f.layout.Band(i)
		p := model.Point{QP: float64(qps[i]), Bytes: float64(len(f.coder.nal)), Distortion: f.coder.differences.band(f.source, t.picture, top, rows)}
		t.Points, m.curves[i] = append(t.Points, p), m.curves[i].Through(p)
	}
	// A plan that is settled by price could fall back on an encode that missed by far.
	if !f.gathers {
		m.trials = nil
	}
	m.trials = append(m.trials, t)
	return nil
}

// Try encodes a coded option of a frame of one slice, unless it is real already, and returns its size.
func (f *Frame) Try(option int) (bytes float64, err error) {
	c := f.menu[0][option]
	if c.trial == nil {
		if err = f.try(c.mode, []int{c.qp}); err != nil {
			return 0, err
		}
	}
	return c.mode.last().Points[0].Bytes, nil
}

// encoding is how x264 is run.
type encoding struct {
	preset  string
	threads int
}

func (c *Coder) encode(kind media.Mode, work codec.Job) (_ []h264.Slice, _ *image.YCbCr, err error) {
	if now := (encoding{work.Preset, work.Threads}); now != c.logged {
		c.logged = now
		c.config.Log.Debug("encoding", "preset", now.preset, "width", c.Params().Width, "height", c.Params().Height, "threads", now.threads)
	}
	if kind != media.ModeHalfSize {
		return c.encoder.Encode(work)
	}
	if c.halver == nil {
		if c.halver, err = halfsize.NewEncoder(c.writer.Params); err != nil {
			return nil, nil, err
		}
	}
	return c.halver.Encode(work)
}

// Whole is a picture coded as one slice, outside any plan.
type Whole struct {
	Block   job.Block
	Slices  []h264.Slice
	Picture *image.YCbCr
}

// EncodeWhole codes the source from a picture this many frames back. The mirror is not told.
func (c *Coder) EncodeWhole(source, reference *image.YCbCr, distance, qp int, brief *job.Brief) (w Whole, err error) {
	rows := c.Params().Rows()
	work := codec.Job{Source: source, Reference: reference, Preset: c.effort.quick().preset, SliceRows: rows, QP: []int{qp}}
	work.Flat = c.regimeFor(brief).terms(c, brief).flat
	if w.Slices, w.Picture, err = c.encoder.Encode(work); err == nil {
		w.Slices[0].Distance = distance
		w.Block = c.newBlock(brief, h264.Layout{Rows: rows, SliceRows: rows}, w.Slices, 0)
	}
	return w, err
}
