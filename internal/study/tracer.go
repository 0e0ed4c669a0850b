package study

import (
	"image"

	"tightrope/internal/media"
	"tightrope/xlayer"
)

// Tracer only watches. Any of its functions may be nil, and what they are shown is valid only during the call.
type Tracer struct {
	// OnFrame sees each frame that is sent.
	OnFrame func(Frame)
	// OnPrediction sees ROPE's mean squared error of luma at the receiver, which takes some work.
	OnPrediction func(mse float64)
	// OnConfirmed sees each picture, at the coded size, that the sender takes the receiver to have.
	OnConfirmed func(number int64, picture *image.YCbCr)
	// OnLayers sees each layer problem, with its measured rates and weights.
	OnLayers func(problem *xlayer.LayerProblem)
	// OnLayerPlan sees, for each frame of a grid, the mean squared error of luma that the plan in force expects.
	OnLayerPlan func(mse float64)
	// OnLayer sees the picture of each layer that is sent, at the coded size.
	OnLayer func(frame int64, level, quality int, picture *image.YCbCr)
	// OnSolve is called before each solve, and what it returns after.
	OnSolve func() func()
}

// Frame is the decision for one frame.
type Frame struct {
	Number  int64
	Key     bool
	Problem *xlayer.Problem
	Plan    xlayer.Plan
	Modes   []media.Mode
	Tags    []xlayer.Tag // of the problem's links
	// Missed says that the frame broke a budget.
	Missed bool
}
