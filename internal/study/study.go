// Package study is how experiments and tests steer a sender, and how they watch it.
package study

import (
	"tightrope/internal/media"
	"tightrope/xlayer"
)

// Options is a sender's Config.Study. The zero value changes nothing.
type Options struct {
	// Paper takes the papers' terms. Each frame has one frame time on the link, less what resends
	// have used, and must keep its budgets. Squared error is all that counts. There is no congestion
	// control, pacing, change of size or periodic key frame. The rate is Config.Rate or the medium's.
	Paper bool
	Menu
	Oracle
	Planners
	Counters
	Tracer
}

// Menu shortens the sender's choices, which is what makes a baseline.
type Menu struct {
	// Preset and Trials fix x264's preset and the most encodes a frame.
	Preset string
	Trials int
	// SliceRows fixes the height of slices, in macroblocks.
	SliceRows int
	// Modes replaces the menu of coding modes.
	Modes []media.Mode
	// CoarsestQP, if set, shortens the range of QPs.
	CoarsestQP int
	// NoResend forbids retransmission. ResendsWithFrames decides it only along with a new frame.
	NoResend, ResendsWithFrames bool
	// NoSliding keeps each frame's parity to itself.
	NoSliding bool
	// NoConfirmed takes the confirmed picture off the menu of references, and NoROPE reckons with no drift.
	NoConfirmed, NoROPE bool
	// NoResync leaves a reported loss to ROPE, as the papers do. The sender goes on predicting from its own pictures.
	NoResync bool
	// NoReferenceControl acts as if x264 had failed its self-test.
	NoReferenceControl bool
	// LayerQP fixes the base layer's QP, and LayerBlock the packets in each layer's code.
	LayerQP, LayerBlock int
}

// Oracle grants what a paper assumes to be known, and no feedback would tell.
type Oracle struct {
	// Medium is known from the start, in place of channel reports.
	Medium *xlayer.Medium
	// Capacity is that of each path, known in place of the estimate.
	Capacity media.Bitrate
	// PathLoss has each path's loss, known in place of the estimates.
	PathLoss []xlayer.Gilbert
	// Shape may change a frame's problem before its slices are filled in. Tags has the wire tag of
	// each of the problem's links, and is returned to match them.
	Shape func(frame int64, problem *xlayer.Problem, tags []xlayer.Tag) []xlayer.Tag
}

// Planners take the places of xlayer's.
type Planners struct {
	// Solve may be called several times a frame.
	Solve          func(problem *xlayer.Problem) xlayer.Plan
	SolveTwoLayers func(*xlayer.Problem, xlayer.Seconds, func(slice, option int) []xlayer.Option) (base, enhancement xlayer.Plan)
	SpreadEnergy   func([]xlayer.Refinement, []xlayer.Link, xlayer.Cost) ([]int, xlayer.Distortion)
	LayerMethod    xlayer.LayerMethod
}

// Counters start the wire's counters, which then reach their wraps sooner.
type Counters struct {
	FirstFrame, FirstSequence uint16
	FirstTimestamp            uint32
}
