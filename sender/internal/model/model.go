// Package model predicts the size and distortion of a slice at any QP, from the encodes before it.
package model

import (
	"math"
	"slices"

	"tightrope/internal/video/h264"
)

const (
	// NormalQP is in the middle of what streams use. The model keeps its figures there.
	NormalQP = 30
	// Memory is the weight of the past against a new encode. Less follows a scene sooner, but passes
	// each frame's noise on to the QP, and a steady QP codes best.
	Memory = 0.7
	// activityPower relates an inter picture's size to its squared difference from the reference. It is
	// low because motion vectors remove most of a large difference.
	activityPower = 0.25
	// boundaryCost is what a slice boundary adds to the size of the macroblock row below it, by
	// cutting off prediction and restarting the entropy coder.
	boundaryCost = 0.45
)

// Model is kept by macroblock row, so that it outlives a change of slices.
type Model struct {
	intra, inter rowModel
	// settledQP is the QP that the newest picture's pixels bear, and refinable the share of its intra
	// size that a finer picture has to refine.
	settledQP, refinable float64
	// reach is the logarithm of what predicting from an older picture has cost, beyond what its difference shows.
	reach float64
}

type rowModel struct {
	bytes, distortion []float64
	trained           bool
}

// New guesses at ordinary video, until the first encode of each kind replaces the guess.
func New(params h264.Params) *Model {
	pixels := float64(256 * params.Columns())
	guess := func(bitsPerPixel float64) rowModel {
		// This squared error is 36.5 dB.
		const mse = 14
		return rowModel{bytes: slices.Repeat([]float64{bitsPerPixel / 8 * pixels}, params.Rows()), distortion: slices.Repeat([]float64{mse * pixels}, params.Rows())}
	}
	// Detail does not grow with the pixel count, so pictures above CIF take fewer bits for each.
	detail := min(1, math.Pow(400/float64(params.Columns()*params.Rows()), 0.3))
	return &Model{intra: guess(0.7 * detail), inter: guess(0.04 * detail), settledQP: NormalQP, refinable: 0.7}
}

func sum(values []float64) (total float64) {
	for _, value := range values {
		total += value
	}
	return total
}

func (r *rowModel) predict(top, rows int, scale float64) Point {
	bytes := sum(r.bytes[top:top+rows]) * scale
	if top > 0 {
		bytes *= 1 + boundaryCost/float64(rows)
	}
	return Point{NormalQP, bytes, sum(r.distortion[top : top+rows])}
}

// Intra is the curve of a band of macroblock rows.
func (m *Model) Intra(top, rows int) Curve { return Curve{anchor: m.intra.predict(top, rows, 1)} }

// Inter is for a band whose mean squared difference from its reference is given.
func (m *Model) Inter(top, rows int, difference float64) Curve {
	// Even a band that equals its reference takes some bytes.
	const leastDifference = 4
	p, finer := m.inter.predict(top, rows, math.Pow(difference+leastDifference, activityPower)), NormalQP-m.settledQP
	p = Point{m.settledQP, p.Bytes * math.Exp2(finer/interHalving), p.Distortion * math.Exp2(-finer/Doubling)}
	return Curve{p, true, m.refinable * m.Intra(top, rows).At(m.settledQP).Bytes}
}

// Older is Inter for a reference before the previous, whose motion may have outrun the search.
func (m *Model) Older(top, rows int, difference float64) Curve {
	c := m.Inter(top, rows, difference)
	c.anchor.Bytes *= math.Exp(m.reach)
	return c
}

// Sent is a picture as it left: its mean QP, which is 0 if no slice was coded, and its size.
type Sent struct {
	QP, Bytes float64
	Intra     bool
}

// Encode is a trial, beside what was predicted of it.
type Encode struct {
	Layout    h264.Layout
	Predicted Curves
	Points    []Point
	// RowDistortion is for each macroblock row.
	RowDistortion []float64
	// Older says that Predicted came from Older.
	Older bool
}

// miss is the logarithm of its size over the prediction.
func (e Encode) miss() float64 {
	var actual, predicted float64
	for i, p := range e.Points {
		actual, predicted = actual+p.Bytes, predicted+e.Predicted[i].At(p.QP).Bytes
	}
	return math.Log(actual / predicted)
}

// Learn takes a frame's outcome, and the first intra and the first inter encode among those given.
func (m *Model) Learn(sent Sent, encodes []Encode) {
	before := m.settledQP
	if sent.QP > 0 && sent.Intra {
		m.settledQP = sent.QP
	} else if sent.QP > 0 {
		// Pixels keep a finer QP until they are replaced, and about three times a picture's share of its
		// intra size are.
		replaced := min(1, 3*sent.Bytes/m.Intra(0, len(m.intra.bytes)).At(sent.QP).Bytes)
		m.settledQP = min(sent.QP, m.settledQP+replaced*(sent.QP-m.settledQP))
	}
	m.learnReach(encodes)
	if !sent.Intra && len(encodes) > 0 && !slices.ContainsFunc(encodes, func(e Encode) bool { return e.Predicted[0].inter }) {
		// Nothing corrects a mode that seems too dear to try, so it seems cheaper until it is, and no
		// coarser than intra coding.
		for row := range m.inter.bytes {
			m.inter.bytes[row] *= Memory
			m.inter.distortion[row] = min(m.inter.distortion[row], m.intra.distortion[row])
		}
	}
	for _, rows := range []*rowModel{&m.intra, &m.inter} {
		if i := slices.IndexFunc(encodes, func(e Encode) bool { return e.Predicted[0].inter == (rows == &m.inter) }); i >= 0 {
			m.calibrate(rows, encodes[i], max(before, m.settledQP))
		}
	}
}

// learnReach compares an encode from an older picture with one from the previous, if there was one.
func (m *Model) learnReach(encodes []Encode) {
	// A mode that seems dear is not tried, so the belief fades over a few seconds.
	const kept, most = 0.99, 2.5
	m.reach *= kept
	older := slices.IndexFunc(encodes, func(e Encode) bool { return e.Older })
	if older < 0 {
		return
	}
	miss, trust := encodes[older].miss(), 1-Memory
	if previous := slices.IndexFunc(encodes, func(e Encode) bool { return e.Predicted[0].inter && !e.Older }); previous >= 0 {
		miss, trust = miss-encodes[previous].miss(), Memory
	}
	m.reach = min(max(m.reach+trust*miss, 0), most)
}

// calibrate learns from one encode. An inter picture's pixels are no coarser than settled.
func (m *Model) calibrate(rows *rowModel, e Encode, settled float64) {
	var predicted, shown float64
	for i, p := range e.Points {
		curve, qp := e.Predicted[i].Through(p), p.QP
		if curve.inter {
			qp = min(qp, settled)
		}
		top, count := e.Layout.Band(i)
		rows.learn(top, count, curve.anchor.Bytes/e.Predicted[i].anchor.Bytes, e.RowDistortion, qp)
		if p.QP < curve.anchor.QP {
			predicted, shown = predicted+e.Predicted[i].refinable, shown+curve.refinable
		}
	}
	if rows.trained = true; predicted > 0 {
		// The bounds keep one odd frame from making refinement seem free, or out of reach.
		const least, most = 0.1, 3
		m.refinable = min(max(m.refinable*math.Pow(shown/predicted, 1-Memory), least), most)
	}
}

// learn moves a band's rows towards an encode that came out at this ratio to their prediction.
// Distortion is known for each row, at the given QP, and bytes only for the band, which shares them
// out as before but for a pull towards even.
func (r *rowModel) learn(top, rows int, ratio float64, rowDistortion []float64, qp float64) {
	trust := 1.0
	// A miss by a factor of two is another scene, and the past is no guide.
	if r.trained && ratio > 0.5 && ratio < 2 {
		trust = 1 - Memory
	}
	even := sum(r.bytes[top:top+rows]) / float64(rows)
	for row := top; row < top+rows; row++ {
		r.bytes[row] = (0.95*r.bytes[row] + 0.05*even) * math.Pow(ratio, trust)
		r.distortion[row] += trust * (rowDistortion[row]*math.Exp2((NormalQP-qp)/Doubling) - r.distortion[row])
	}
}
