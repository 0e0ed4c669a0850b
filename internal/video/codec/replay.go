package codec

import (
	"bytes"
	"image"
	"slices"

	"tightrope/internal/video/h264"
	"tightrope/internal/video/picture"
)

// Replayer is a decoder as a function of slices and their references. A reference that is not
// in its buffer is put there as a picture of raw macroblocks.
type Replayer struct {
	// Pool, if set, has the memory for the pictures returned.
	Pool *Pool

	decoder *Decoder
	writer  h264.Writer
	held    []*image.YCbCr // the decoder's buffer, newest first
	number  int
	slices  []h264.Slice
	unit    []byte
}

// replayDepth holds the previous picture and a confirmed one, with room for both to be put in.
const replayDepth = 4

// NewReplayer opens a replayer for slices coded under params.
func NewReplayer(params h264.Params) (*Replayer, error) {
	return NewThreadedReplayer(params, 1)
}

// NewThreadedReplayer opens one that decodes up to this many slices at once.
func NewThreadedReplayer(params h264.Params, threads int) (*Replayer, error) {
	return newReplayer(params, replayDepth, false, max(threads, 1))
}

func newReplayer(params h264.Params, depth int, motionOnly bool, threads int) (*Replayer, error) {
	decoder, err := newDecoder(motionOnly, threads)
	if err != nil {
		return nil, err
	}
	params.References = depth
	return &Replayer{decoder: decoder, writer: h264.Writer{Params: params}}, nil
}

// Close frees the replayer.
func (r *Replayer) Close() { r.decoder.Close() }

// Decode returns the picture that a whole set of slices gives. Slices of distance 1 predict from
// previous, and those of a greater distance from older.
func (r *Replayer) Decode(coded []h264.Slice, previous, older *image.YCbCr) (*image.YCbCr, error) {
	// Deblocking tells two references apart even if their pixels are the same.
	if older != nil && older == previous {
		older = picture.Clone(older)
	}
	reference := func(s h264.Slice) *image.YCbCr {
		if s.Distance == 1 {
			return previous
		}
		return older
	}
	// Putting one reference in can push the other out, hence the second round.
	for range 2 {
		for _, s := range coded {
			if s.Distance > 0 && !slices.Contains(r.held, reference(s)) {
				if err := r.put(reference(s)); err != nil {
					return nil, err
				}
			}
		}
	}
	decoded, err := r.decode(coded, func(s h264.Slice) int { return slices.Index(r.held, reference(s)) + 1 })
	if err != nil {
		return nil, err
	}
	r.held[0] = r.Pool.get(decoded.Rect.Dx(), decoded.Rect.Dy())
	picture.Copy(r.held[0], decoded)
	return r.held[0], nil
}

func (r *Replayer) put(img *image.YCbCr) error {
	r.unit = r.writer.AppendPixels(r.unit[:0], img, r.place())
	_, err := r.run(img)
	return err
}

func (r *Replayer) decode(coded []h264.Slice, distance func(h264.Slice) int) (*image.YCbCr, error) {
	r.slices = append(r.slices[:0], coded...)
	for i, s := range coded {
		if s.Distance > 0 {
			r.slices[i].Distance = distance(s)
		}
	}
	r.unit = r.writer.AppendPicture(r.unit[:0], r.slices, r.place())
	return r.run(nil)
}

func (r *Replayer) place() h264.Place {
	return h264.Place{Number: r.number, IDR: r.number == 0}
}

// run decodes the unit, and notes its picture as held under the given name.
func (r *Replayer) run(name *image.YCbCr) (*image.YCbCr, error) {
	decoded, err := r.decoder.Decode(r.unit)
	if err != nil {
		r.number, r.held = 0, nil
		return nil, err
	}
	r.number++
	r.held = slices.Insert(r.held[:min(len(r.held), r.writer.Params.References-1)], 0, name)
	return decoded, nil
}

// MotionReader finds the motion vectors of slices. They do not depend on any pixels, so it needs
// no references.
type MotionReader struct{ replayer *Replayer }

// NewMotionReader opens a reader for slices coded under params.
func NewMotionReader(params h264.Params) (*MotionReader, error) {
	replayer, err := newReplayer(params, 1, true, 1)
	return &MotionReader{replayer}, err
}

// Close frees the reader.
func (m *MotionReader) Close() { m.replayer.Close() }

// Read returns the vectors of a whole set of slices.
func (m *MotionReader) Read(coded []h264.Slice) (h264.Motion, error) {
	r, p := m.replayer, &m.replayer.writer.Params
	if len(r.held) == 0 {
		// Any picture will do, but zeros would all need escaping.
		grey := picture.New(16*p.Columns(), 16*p.Rows())
		grey.Y = bytes.Repeat([]byte{128}, len(grey.Y))
		grey.Cb, grey.Cr = grey.Y, grey.Y
		if err := r.put(grey); err != nil {
			return h264.Motion{}, err
		}
	}
	if _, err := r.decode(coded, func(h264.Slice) int { return 1 }); err != nil {
		return h264.Motion{}, err
	}
	return r.decoder.motion(p.Columns(), p.Rows()), nil
}
