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
	Number    int64
	Key       bool
	Problem   *xlayer.Problem
	Plan      xlayer.Plan
	Modes     []media.Mode
	Tags      []xlayer.Tag // of the problem's links
	Forecasts []Forecast
	// Lasting is how many times over the damage of a loss is expected to be seen.
	Lasting float64
	// Missed says that the frame broke a budget.
	Missed bool
}

// Forecast is what the sender expects of a slice in its own frame.
type Forecast struct {
	Top, Height int // in pixels
	// Loss is the chance that it is concealed.
	Loss float64
	// Coded is its squared error at the sender. Received adds the drift to expect, and Concealed is for its loss.
	Coded, Received, Concealed float64
}
