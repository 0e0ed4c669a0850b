package coder

import (
	"slices"

	"tightrope/internal/media"
	"tightrope/internal/study"
	"tightrope/internal/video/h264"
	"tightrope/sender/internal/job"
	"tightrope/sender/internal/mirror"
	"tightrope/sender/internal/model"
	"tightrope/xlayer"
)

// Commit splices the slices of a plan on real encodes into a picture, tells the model and the mirror,
// and returns what is to be sent.
func (f *Frame) Commit(plan xlayer.Plan) (job.Result, error) {
	f.calibrate(plan)
	f.coder.still.movingQP = int(f.coder.QP)
	return f.send(plan)
}

func (f *Frame) send(plan xlayer.Plan) (job.Result, error) {
	c, result := f.coder, job.Result{Prices: f.prices, Resends: slices.Clone(plan.Resends), Service: f.coder.propagation.service, Missed: f.regime.breaks(f, plan)}
	if f.brief.Rescue != nil && !f.brief.Key {
		result.Rescue = f.Problem.Rescue
	}
	switch sent, packets := f.splice(plan); {
	case plan.Stripes == 0 && packets > xlayer.MaxBlock:
		// A frame that no block can hold even at the coarsest QP waits for the ladder to step down.
		c.ladder.move(1)
		c.Mirror.Withhold(sent.Number)
	case sent.Omitted == f.layout.All():
		c.Mirror.Skip(sent.Number)
	default:
		result.Blocks = []job.Block{f.block(plan, sent)}
		if err := c.Mirror.Add(sent); err != nil {
			return job.Result{}, err
		}
		c.still.picture, c.still.distortion = sent.Picture, c.differences.whole(f.source, sent.Picture)
	}
	return result, f.trace(plan, result.Missed)
}

// calibrate updates the model from this frame's encodes and plan.
func (f *Frame) calibrate(plan xlayer.Plan) {
	c, sent, coded := f.coder, model.Sent{Intra: f.brief.Key || f.brief.Refresh}, 0.0
	distortion, refreshed := 0.0, 0
	for i, choice := range plan.Slices {
		if distortion += f.received(i, choice.Option); !inherits(f.menu[i][choice.Option].kind()) {
			refreshed++
		}
		if qp := f.QP(i, choice.Option); qp > 0 {
			sent.QP, coded = sent.QP+float64(qp), coded+1
		}
		sent.Bytes += float64(f.Problem.Slices[i].Options[choice.Option].Bytes)
	}
	if coded > 0 {
		sent.QP /= coded
		if c.QP = sent.QP; plan.Time > 0 && !f.brief.Key {
			share := sent.Bytes / (f.budgetBytes() * float64(plan.Time/f.Problem.TimeBudget))
			c.videoShare += (min(max(share, 0.05), 1) - c.videoShare) / 2
			c.propagation.learn(plan, f.prices, distortion, refreshed)
		}
	}
	var encodes []model.Encode
	for _, m := range f.offered {
		if len(m.trials) > 0 && m.kind != media.ModeHalfSize {
			encodes = append(encodes, m.last().Encode)
		}
	}
	c.Model.Learn(sent, encodes)
}

// splice gathers the plan's slices, and counts the packets that they take.
func (f *Frame) splice(plan xlayer.Plan) (sent *mirror.Frame, packets int) {
	count := f.layout.Slices()
	sent = &mirror.Frame{Number: f.brief.Frame, Layout: f.layout, Slices: make([]h264.Slice, count), Risk: make([]float64, count)}
	// If every slice is from one encode, that encode's picture is the receiver's.
	sole, packets := f.menu[0][plan.Slices[0].Option].trial, 1
	for i, choice := range plan.Slices {
		c := f.menu[i][choice.Option]
		switch {
		case c.omitted:
			sent.Omitted |= 1 << i
		case c.mode == nil:
			sent.Slices[i] = f.coder.Params().SkipSlice(f.layout.Band(i))
		default:
			sent.Slices[i] = c.trial.slices[i]
		}
		if c.kind() == media.ModeConfirmed {
			sent.Older = c.mode.reference
		}
		if c.trial != sole || c.kind() == media.ModeHalfSize {
			sole = nil
		}
		if !c.omitted && !f.brief.Key {
			sent.Risk[i] = float64(choice.Loss)
		}
		packets += f.Problem.Slices[i].Options[choice.Option].Bytes/max(plan.Payload, 1) + 1
	}
	if sole != nil {
		sent.Picture = sole.picture
	}
	return sent, packets
}

func (c candidate) kind() media.Mode {
	if c.mode == nil {
		return media.ModeSkip
	}
	return c.mode.kind
}

func (f *Frame) block(plan xlayer.Plan, sent *mirror.Frame) job.Block {
	block := f.coder.newBlock(f.brief, f.layout, sent.Slices, sent.Omitted)
	block.Payload, block.Span, block.Stripes = plan.Payload, plan.Span, plan.Stripes
	for _, link := range plan.Parity {
		block.Parity = append(block.Parity, f.brief.Routes[link])
	}
	for i, choice := range plan.Slices {
		problem, slice := &f.Problem.Slices[i], &block.Slices[i]
		slice.Route, slice.Needed = f.brief.Routes[choice.Link], choice.Needed
		slice.Damage = max(0, problem.Copied-problem.Options[choice.Option].Received)
	}
	return block
}

// newBlock writes a picture's slices, and starts the count of pictures anew at a key frame.
func (c *Coder) newBlock(brief *job.Brief, layout h264.Layout, coded []h264.Slice, omitted h264.SliceSet) job.Block {
	block := job.Block{Key: brief.Key, SliceRows: min(layout.SliceRows, 255), Slices: make([]job.Slice, len(coded))}
	if brief.Key {
		c.keys++
		c.Mirror.Restart(brief.Frame)
		block.ParameterSets = [][]byte{c.Params().SPS(), c.Params().PPS()}
	}
	// A stock player takes a gap in frame_num for a loss. Our receiver numbers the pictures anew.
	at := h264.Place{Number: c.Mirror.Sent, IDR: brief.Key, IDRCount: c.keys}
	for i := range coded {
		if !omitted.Has(i) {
			block.Slices[i].NAL = c.writer.AppendSlice(nil, &coded[i], at)
		}
	}
	return block
}

func (f *Frame) trace(plan xlayer.Plan, missed bool) error {
	tracer, mirror := f.coder.config.Tracer, f.coder.Mirror
	if tracer.OnFrame != nil {
		frame := study.Frame{Number: f.brief.Frame, Key: f.brief.Key, Problem: &f.Problem, Plan: plan, Missed: missed}
		frame.Forecasts, frame.Lasting = f.forecasts(plan), spoils(f.brief.Horizon+f.coder.propagation.delay, f.coder.propagation.refreshed)
		for i, choice := range plan.Slices {
			frame.Modes = append(frame.Modes, f.menu[i][choice.Option].kind())
		}
		for _, route := range f.brief.Routes {
			frame.Tags = append(frame.Tags, route.Tag)
		}
		tracer.OnFrame(frame)
	}
	if tracer.OnPrediction != nil && !mirror.Empty() {
		if err := mirror.Estimate(0); err != nil {
			return err
		}
		tracer.OnPrediction(mirror.Copied(f.source, 0, f.layout.Rows) / float64(f.source.Rect.Dx()*f.source.Rect.Dy()))
	}
	return nil
}
