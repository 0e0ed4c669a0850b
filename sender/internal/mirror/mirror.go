// Package mirror follows the receiver. It runs the receiver's concealment on the losses reported, and
// so knows its pictures exactly up to the last verdict, its likeliest ones since, and by ROPE how far
// the real ones may have drifted from those.
package mirror

import (
	"image"
	"math"
	"slices"

	"tightrope/internal/study"
	"tightrope/internal/video/codec"
	"tightrope/internal/video/conceal"
	"tightrope/internal/video/h264"
	"tightrope/internal/video/rope"
	"tightrope/sender/internal/job"
)

// Frame is a frame as sent, and the picture that we expect the receiver to make of it.
type Frame struct {
	Number int64
	Layout h264.Layout
	Slices []h264.Slice
	// Older is the reference of the slices that reach back further than the previous picture.
	Older *Frame
	// Omitted slices were never sent, and Risk is each other slice's chance of being lost.
	Omitted h264.SliceSet
	Risk    []float64
	// Picture is nil once dropped to save memory.
	Picture *image.YCbCr

	// missing adds to Omitted the slices known or taken to be lost.
	missing h264.SliceSet
	// outdated says that Picture does not yet reflect missing, or a change in its references.
	outdated bool
	motion   *h264.Motion
}

const (
	// pictureMemory bounds the pictures kept for frames without a verdict, down to leastPictures.
	pictureMemory, leastPictures = 48 << 20, 18
	// mostFrames is more than the longest latency and round trip hold.
	mostFrames = 2048
	// waryFrames spans the lulls between the failures of a link that fades.
	waryFrames = 150
)

// Config lasts as long as the coded size and the profile.
type Config struct {
	Params h264.Params
	// Exact runs ROPE on risks that a live sender would neglect.
	Exact bool
	// NoResync keeps the pictures as they were sent, and takes a loss for drift that is certain.
	NoResync bool
	Tracer   *study.Tracer
	// Threads is how many share the decoding and ROPE.
	Threads int
	// Pool, if set, has the memory for the pictures that are decoded.
	Pool *codec.Pool
}

// Mirror is for one goroutine at a time.
type Mirror struct {
	// OpenLoop says that no feedback is coming, so that old pictures are unlikely to be needed.
	OpenLoop bool
	// Unsteered says that the encoder keeps its own pictures, so that a loss only sets us adrift.
	Unsteered bool
	// Sent counts the frames added since the key frame, with it, and LastSkipped is the newest that was not sent.
	Sent        int
	LastSkipped int64
	// Spoiled is how many frames had been coded from the first loss that the last Learn found, with it, or 0.
	Spoiled int64

	config    Config
	concealer *conceal.Concealer
	replayer  *codec.Replayer

	key int64
	// confirmed is the last frame with a verdict, and open holds those since.
	confirmed *Frame
	open      []*Frame
	adrift    bool

	drift *rope.Estimate
	// settled is the confirmed picture's drift, which is none unless under NoResync.
	settled *rope.Estimate
	// folded is the last frame that drift covers; stale says that a risk has changed since.
	folded int64
	stale  bool
	credit int
	// hurried says that there is time for few steps, and moving is the last forecast.
	hurried bool
	moving  *Frame
	// waryUntil is the frame by which the last loss that stayed unmended is forgotten.
	waryUntil int64
}

// New returns a mirror that awaits a key frame. It must be closed.
func New(config Config) *Mirror {
	p := config.Params
	m := &Mirror{config: config, concealer: conceal.New(p), drift: rope.New(16*p.Columns(), 16*p.Rows()), settled: rope.New(16*p.Columns(), 16*p.Rows())}
	m.drift.Threads = config.Threads
	return m
}

// Close frees the decoders.
func (m *Mirror) Close() {
	m.concealer.Close()
	if m.replayer != nil {
		m.replayer.Close()
	}
}

// Empty says that there has been no key frame.
func (m *Mirror) Empty() bool { return m.confirmed == nil && len(m.open) == 0 }

// Adrift says that we cannot follow the receiver until the next key frame.
func (m *Mirror) Adrift() bool { return m.adrift }

// Restart forgets all before a key frame, which is to be added next.
func (m *Mirror) Restart(key int64) {
	m.key, m.confirmed, m.open, m.adrift, m.folded = key, nil, nil, false, key-1
	m.Sent, m.LastSkipped = 0, key-1
	m.drift.Reset()
	m.settled.Reset()
}

// Key is the number of the last key frame.
func (m *Mirror) Key() int64 { return m.key }

// before returns the frame before an open one, or with len(open) the newest of all.
func (m *Mirror) before(index int) *Frame {
	if index == 0 {
		return m.confirmed
	}
	return m.open[index-1]
}

// Newest is the last frame added or skipped, or nil.
func (m *Mirror) Newest() *Frame { return m.before(len(m.open)) }

// Skip notes a frame that is not sent, which the receiver shows as a copy of the one before.
func (m *Mirror) Skip(number int64) {
	m.LastSkipped = number
	if last, rows := m.Newest(), m.config.Params.Rows(); last != nil {
		m.push(&Frame{
			Number: number, Layout: h264.Layout{Rows: rows, SliceRows: rows}, Omitted: 1, missing: 1, Risk: []float64{0},
			Picture: last.Picture, outdated: last.outdated,
		})
	}
}

// Withhold is Skip for a frame that the encoder has coded, and so would predict from if unsteered.
func (m *Mirror) Withhold(number int64) {
	m.adrift = m.adrift || m.Unsteered
	m.Skip(number)
}

// Add notes a frame that is sent, and decodes it if it has no picture yet.
func (m *Mirror) Add(r *Frame) (err error) {
	if r.missing = r.Omitted; r.Picture == nil {
		r.Picture, err = m.decode(r, m.Newest())
	}
	if err == nil {
		m.Sent++
		m.push(r)
	}
	return err
}

func (m *Mirror) push(r *Frame) {
	m.open = append(m.open, r)
	keep := max(leastPictures, pictureMemory/(384*m.config.Params.Columns()*m.config.Params.Rows()))
	if m.OpenLoop {
		keep = leastPictures
	}
	for over := len(m.open) - keep - 1; over >= 0 && m.open[over].Picture != nil; over-- {
		old := m.open[over]
		m.adrift = m.adrift || old.outdated
		old.Picture, old.Slices, old.motion, old.Older = nil, nil, nil, nil
	}
	if len(m.open) > mostFrames {
		// Its verdict will find no frame, so a loss would go unnoticed.
		m.confirmed, m.open, m.adrift = m.open[0], slices.Delete(m.open, 0, 1), true
	}
}

// Learn takes news of the frames sent, and brings the pictures up to date.
func (m *Mirror) Learn(outcomes []job.Outcome) error {
	verdicts := 0
	m.Spoiled = 0
	for _, outcome := range outcomes {
		if len(m.open) == 0 || outcome.Frame < m.open[0].Number || outcome.Frame > m.Newest().Number {
			continue
		}
		index := int(outcome.Frame - m.open[0].Number)
		if outcome.Final {
			// A verdict that skips frames leaves those before it unknown.
			m.adrift = m.adrift || index != verdicts
			verdicts = index + 1
		}
		if outcome.Final || !m.Unsteered && outcome.Frame != m.key {
			m.revise(m.open[index], outcome)
		}
	}
	if err := m.replay(); err != nil {
		return err
	}
	for _, r := range m.open[:verdicts] {
		if m.config.NoResync {
			if err := m.fold(m.settled, r, m.confirmed); err != nil {
				return err
			}
		}
		m.confirmed, r.Older, r.Slices = r, nil, nil
		if watch := m.config.Tracer.OnConfirmed; watch != nil && !m.adrift && r.Picture != nil {
			watch(r.Number, r.Picture)
		}
	}
	m.open = slices.Delete(m.open, 0, verdicts)
	return nil
}

func (m *Mirror) revise(r *Frame, outcome job.Outcome) {
	missing := r.Omitted
	if outcome.Final {
		outcome.Risk = 1
	}
	if outcome.Final && outcome.Slices&r.Layout.All()&^r.Omitted != 0 {
		m.waryUntil = r.Number + waryFrames
	}
	if outcome.Risk > job.Likely && (!m.config.NoResync || r.Number == m.key) {
		missing |= outcome.Slices & r.Layout.All()
	}
	for i, was := range r.Risk {
		if r.Risk[i] = 0; outcome.Slices.Has(i) && !missing.Has(i) {
			r.Risk[i] = float64(outcome.Risk)
		}
		m.stale = m.stale || r.Number <= m.folded && math.Abs(r.Risk[i]-was) > m.negligible()
	}
	switch {
	case missing == r.missing:
	case m.Unsteered || r.Number == m.key || r.Picture == nil:
		m.adrift = true
	default:
		if r.missing == r.Omitted && m.Spoiled == 0 {
			m.Spoiled = m.Newest().Number - r.Number + 1
		}
		r.missing, r.outdated, r.motion = missing, true, nil
	}
}

// replay decodes again every picture that a loss has changed. This is resynchronisation: the next
// frame is then predicted from what the receiver really has.
func (m *Mirror) replay() error {
	changed := map[*Frame]bool{}
	for i, r := range m.open {
		previous := m.before(i)
		if affected := r.outdated || changed[previous] && r.usesPrevious() || changed[r.Older]; m.adrift || !affected {
			continue
		}
		if previous.Picture == nil || r.Older != nil && r.Older.Picture == nil {
			m.adrift = true
			break
		}
		var err error
		if r.Picture, err = m.decode(r, previous); err != nil {
			return err
		}
		changed[r], r.outdated = true, false
		m.stale, m.credit = true, mostFrames
	}
	return nil
}

// Missing is the slices that Picture conceals.
func (r *Frame) Missing() h264.SliceSet { return r.missing }

func (r *Frame) usesPrevious() bool {
	return r.missing != 0 || slices.ContainsFunc(r.Slices, func(s h264.Slice) bool { return s.Distance == 1 })
}

// decode makes a frame's picture as the receiver does.
func (m *Mirror) decode(r, previous *Frame) (*image.YCbCr, error) {
	if r.missing == r.Layout.All() {
		return previous.Picture, nil
	}
	whole, err := m.concealer.Complete(r.Layout, r.Slices, r.missing)
	if err != nil {
		return nil, err
	}
	if m.replayer == nil {
		if m.replayer, err = codec.NewThreadedReplayer(m.config.Params, m.config.Threads); err != nil {
			return nil, err
		}
		m.replayer.Pool = m.config.Pool
	}
	var last, older *image.YCbCr
	if previous != nil {
		last = previous.Picture
	}
	if r.Older != nil {
		older = r.Older.Picture
	}
	return m.replayer.Decode(whole, last, older)
}

// Reachable returns the confirmed frame if the given one can be predicted from it, and it differs
// from the previous.
func (m *Mirror) Reachable(number int64) *Frame {
	if c := m.confirmed; c != nil && !m.Astray() && c.Picture != nil && c.Picture != m.Newest().Picture && number-c.Number <= int64(m.config.Params.References) {
		return c
	}
	return nil
}

// Holds says that the picture may yet be read.
func (m *Mirror) Holds(img *image.YCbCr) bool {
	has := func(r *Frame) bool { return r != nil && (r.Picture == img || r.Older != nil && r.Older.Picture == img) }
	return has(m.confirmed) || slices.ContainsFunc(m.open, has)
}

// Damaged says that a picture since the confirmed one, or that one itself, lost something that was sent.
func (m *Mirror) Damaged() bool {
	hurt := func(r *Frame) bool { return r != nil && r.missing != r.Omitted }
	return hurt(m.confirmed) || slices.ContainsFunc(m.open, hurt)
}
