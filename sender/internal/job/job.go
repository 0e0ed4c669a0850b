// Package job is what passes between the sender's two halves. Transport writes a Brief, the coder
// answers it with Blocks, and meanwhile transport carries on.
package job

import (
	"tightrope/internal/media"
	"tightrope/internal/video/h264"
	"tightrope/xlayer"
)

// Brief is all that the coder needs to know of the link for one frame.
type Brief struct {
	Frame int64
	// Problem has everything but the slices. Routes matches its Links.
	Problem xlayer.Problem
	Routes  []Route
	// Interval is the time that the frame stands for, and Limit the most that it can take on the
	// link and still be on time.
	Interval, Limit xlayer.Seconds
	// Rescue, if set, lets the coder revise Problem.Rescue for the frame's real size and slices.
	Rescue *Rescue
	// Fullness is the frame's budget as a share of the usual.
	Fullness float64
	// Horizon is how many frames a loss spoils before feedback lets the coder mend it.
	Horizon float64
	// Paths describes each path on its own, for the layer plan.
	Paths []Path

	// Skip says that the link has no room for this frame.
	Skip bool
	// Hard says that this frame must keep its budgets, as on a radio. Otherwise they hold on average.
	Hard bool
	// Connected says that feedback is coming, and OpenLoop that for want of it the far end may be a stock player.
	Connected, OpenLoop bool
	Key, Baseline       bool
	// IndependentSlices says that the receiver takes slices that were coded at the same time.
	IndependentSlices bool
	// Stock asks for x264 as others use it, with no protection.
	Stock bool
	// Refresh asks stock x264 for its regular intra picture. Unlike a key frame, that can be shown
	// with slices missing, as a stock player would show it.
	Refresh bool

	// CanInherit says that the receiver can predict a quality layer from its own earlier picture.
	CanInherit bool

	Outcomes   []Outcome
	Endangered []LayerRisk
}

// LayerRisk is the chance that a quality layer that has lost packets stays short.
type LayerRisk struct {
	Frame   int64
	Quality int
	Risk    xlayer.Probability
}

// Route is how a link option is sent: with a tag, over a set of paths.
type Route struct {
	Tag   xlayer.Tag
	Paths uint8 // a bit for each
}

// Path is one path's state.
type Path struct {
	// Rate is 0 while the path is down.
	Rate media.Bitrate
	// Limit is the most bytes of this frame that it can deliver in time, and Debt those that it has
	// been sent beyond its rate.
	Limit, Debt float64
	Loss        xlayer.Gilbert
	// Rescue is the chance that resends mend a block.
	Rescue xlayer.Probability
}

// Likely is the risk from which a slice or a layer is taken as lost ahead of its verdict.
const Likely = 0.6

// Outcome is news of a frame that was sent.
type Outcome struct {
	Frame int64
	// Final says that this is the receiver's verdict, and Slices what it concealed. Otherwise Slices
	// are those that are lost if the block stays short, and Risk is the chance that it does.
	Final  bool
	Slices h264.SliceSet
	Risk   xlayer.Probability
}

// Block is a coded picture, or one quality layer of it, with the plan for sending it.
type Block struct {
	Key, Inherits       bool
	Quality, TopQuality int
	SliceRows           int
	// ParameterSets go ahead of a key frame.
	ParameterSets [][]byte
	Slices        []Slice
	// Payload, Parity, Span and Stripes are those of xlayer.Plan, with a route for each parity packet.
	Payload       int
	Parity        []Route
	Span, Stripes int
}

// Slice is one NAL unit; an empty one is not sent.
type Slice struct {
	NAL   []byte
	Route Route
	// Needed is how many stripes rebuild it.
	Needed int
	// Damage is what its loss adds to the distortion.
	Damage xlayer.Distortion
}

// Result is the coder's answer. With no blocks, the frame is skipped.
type Result struct {
	Blocks []Block
	// Prices are the multipliers that the frame was decided at, and Resends answers the Repairs.
	Prices  xlayer.Prices
	Resends []xlayer.Resend
	// Rescue is the chance of one that the plan counted on, if the brief let the coder revise it.
	Rescue xlayer.Probability
	// Service is how many frames a picture's quantisation has lately counted for, or 0 if that is not known.
	Service float64
	Missed  bool
}
