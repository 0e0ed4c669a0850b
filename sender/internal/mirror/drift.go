package mirror

import (
	"image"
	"slices"

	"tightrope/internal/video/h264"
	"tightrope/internal/video/rope"
)

// negligible is a risk not worth a step of the recursion. Below about 3% drift seldom changes the mode
// of a slice, so that is where a coder short of time draws the line. Where every loss is being mended, the risks
// are overstated, and it draws the line much higher.
func (m *Mirror) negligible() float64 {
	switch {
	case m.config.Exact:
		return 1e-4
	case !m.hurried:
		return 3e-3
	case m.OpenLoop || m.Newest().Number < m.waryUntil:
		return 3e-2
	}
	return 0.25
}

func (m *Mirror) risky(r *Frame) bool { return slices.Max(r.Risk) > m.negligible() }

// Estimate brings the drift up to the newest picture. When feedback has changed a risk, the
// recursion restarts from the confirmed picture, as often as steps a frame pay for.
func (m *Mirror) Estimate(steps int) error {
	const few = 2
	m.hurried = steps > 0 && steps <= few
	m.credit = min(m.credit+steps, max(m.credit, len(m.open)+steps))
	first := slices.IndexFunc(m.open, m.risky)
	if m.Astray() {
		m.drift.Set(m.settled)
		m.folded, first = m.confirmed.Number, 0
	} else if first < 0 {
		m.drift.Reset()
		m.folded, m.stale, m.credit = m.Newest().Number, false, min(m.credit, steps)
		return nil
	}
	if !m.Astray() && (m.folded < m.open[0].Number-1 || m.stale && m.credit >= len(m.open)-first && m.open[first].Picture != nil) {
		m.drift.Reset()
		m.folded, m.stale, m.credit = m.open[first].Number-1, false, 0
	}
	for i, r := range m.open {
		if r.Number > m.folded {
			m.folded = r.Number
			if err := m.fold(m.drift, r, m.before(i)); err != nil {
				return err
			}
		}
	}
	return nil
}

// fold takes the recursion one frame on.
func (m *Mirror) fold(drift *rope.Estimate, r, previous *Frame) error {
	// The receiver shows nothing until it has the key frame, so that one cannot drift.
	if previous == nil || r.Picture == nil || previous.Picture == nil || r.missing == r.Layout.All() || drift.Certain() && !m.risky(r) {
		return nil
	}
	motion, err := m.motionOf(r)
	if err != nil {
		return err
	}
	bands := make([]rope.Band, r.Layout.Slices())
	for i := range bands {
		b := &bands[i]
		b.Top, b.Rows = r.Layout.Band(i)
		b.Inherits, b.Copied = r.missing.Has(i) || r.Slices[i].Distance == 1, r.Risk[i]
		if i > 0 && r.Risk[i] > 0 && !r.missing.Has(i-1) && r.Slices[i-1].Distance > 0 {
			b.Moved, b.Copied = r.Risk[i]*(1-r.Risk[i-1]), r.Risk[i]*r.Risk[i-1]
			b.Concealing = motion.Concealing(b.Top, b.Rows, r.Slices[i-1].Distance)
		}
	}
	drift.Advance(r.Picture, previous.Picture, *motion, bands)
	return nil
}

// motionOf returns a frame's vectors, or nil if its slices are no longer kept.
func (m *Mirror) motionOf(r *Frame) (*h264.Motion, error) {
	if r.motion != nil || r.Slices == nil {
		return r.motion, nil
	}
	whole, err := m.concealer.Complete(r.Layout, r.Slices, r.missing)
	if err != nil {
		return nil, err
	}
	motion, err := m.concealer.Motion(whole)
	r.motion = &motion
	return r.motion, err
}

// forecast returns a recent frame with its vectors, or nil. Those that will conceal the next frame are not
// known yet, and motion changes slowly enough for them to stand in.
func (m *Mirror) forecast() (*Frame, error) {
	const hurriedAge = 10
	newest := m.Newest()
	if m.hurried && m.moving != nil && m.moving.motion != nil && newest.Number-m.moving.Number < hurriedAge {
		return m.moving, nil
	}
	if newest.missing == newest.Layout.All() {
		return nil, nil
	}
	if motion, err := m.motionOf(newest); motion == nil {
		return nil, err
	}
	m.moving = newest
	return newest, nil
}

// Certain says that the receiver's newest picture is ours, as of the last Estimate.
func (m *Mirror) Certain() bool { return m.drift.Certain() }

// Inherited is the drift that a band would take from the newest picture by predicting from it.
func (m *Mirror) Inherited(top, rows int) float64 {
	return m.drift.Inherited(m.Newest().Picture, top, rows)
}

// Copied is the squared error to expect of a band, if the receiver shows its newest picture there for source.
func (m *Mirror) Copied(source *image.YCbCr, top, rows int) float64 {
	return m.drift.Distortion(source, m.Newest().Picture, top, rows, nil)
}

// Moved is Copied for a band that is concealed with the motion of the one above it.
func (m *Mirror) Moved(source *image.YCbCr, top, rows int) (float64, error) {
	moving, err := m.forecast()
	if moving == nil {
		return m.Copied(source, top, rows), err
	}
	span := 1
	if above := (top - 1) / moving.Layout.SliceRows; above < len(moving.Slices) {
		span = max(1, moving.Slices[above].Distance)
	}
	return m.drift.Distortion(source, m.Newest().Picture, top, rows, moving.motion.Concealing(top, rows, span)), nil
}

// Astray says that even the confirmed picture has drift, which no feedback will mend.
func (m *Mirror) Astray() bool { return !m.settled.Certain() }
