package layers

import (
	"cmp"
	"math"

	"tightrope/sender/internal/coder"
	"tightrope/sender/internal/job"
	"tightrope/xlayer"
)

const (
	// basePower is the base's mean power over the frame's. The slides take the base to arrive.
	basePower = 1.3
	// leastStep and mostStep bound the QP between layers.
	leastStep, mostStep = 1, 12
	// layerFill is the share of a frame's time that the top layer is steered to. One that overruns it is left out.
	layerFill = 0.92
)

// codeOnRadio codes the base as a stream without layers, in its share of the time and the energy.
// The rest of the energy is spread over the quality layers, each of use only with those below it.
func (c *Coder) codeOnRadio(f *frame) (job.Result, error) {
	brief, count := f.brief, c.config.Grid.Quality
	rest, base := brief.Problem, *brief
	if count > 1 {
		base.Problem.TimeBudget /= xlayer.Seconds(count)
		base.Problem.CostBudget *= basePower / xlayer.Cost(count)
	}
	rest.TimeBudget, rest.CostBudget = rest.TimeBudget-base.Problem.TimeBudget, rest.CostBudget-base.Problem.CostBudget
	result, err := c.base.Decide(f.source, &base)
	if err != nil || len(result.Blocks) == 0 {
		return result, err
	}
	if err := c.buildOn(f, c.base.Mirror.Newest()); err != nil || count == 1 {
		return result, err
	}
	c.step = cmp.Or(c.step, leastStep)
	for quality := 1; quality < count; quality++ {
		if _, err := c.refine(f, int(math.Round(c.base.QP-float64(quality)*c.step))); err != nil {
			return job.Result{}, err
		}
	}
	links, load := c.spreadEnergy(f.upper, &rest)
	for i, link := range links {
		l := &f.upper[i]
		result.Blocks = append(result.Blocks, l.cut(packetsFor(l.bytes(), &rest), 0, brief.Routes[link]))
	}
	// The top layer is steered to just fit the time.
	c.step = min(max(c.step-math.Log2(load/layerFill)*2/float64(count), leastStep), mostStep)
	return result, nil
}

func packetsFor(bytes int, p *xlayer.Problem) int { return (bytes + p.MaxPayload - 1) / p.MaxPayload }

// spreadEnergy returns a link for each layer worth sending, and the share of the time that all the
// layers would take. The spread knows no time budget, so it is run for each speed of link, on the
// layers that fit at that speed.
func (c *Coder) spreadEnergy(coded []layer, p *xlayer.Problem) (best []int, load float64) {
	spread := xlayer.SpreadEnergy
	if other := c.config.Planners.SpreadEnergy; other != nil {
		spread = other
	}
	most, tried := xlayer.Distortion(-1), map[xlayer.Seconds]bool{}
	for _, first := range p.Links {
		if tried[first.TimePerByte] {
			continue
		}
		tried[first.TimePerByte] = true
		var fitting []xlayer.Refinement
		var time xlayer.Seconds
		for _, l := range coded {
			packets := packetsFor(l.bytes(), p)
			r := xlayer.Refinement{Bytes: l.bytes() + packets*p.Overhead, Gain: xlayer.Distortion(l.gain())}
			if time += xlayer.Seconds(r.Bytes) * first.TimePerByte; time <= p.TimeBudget && packets <= coder.MostPackets {
				fitting = append(fitting, r)
			} else if time <= p.TimeBudget {
				time = 2 * p.TimeBudget
			}
		}
		links, indices := wholeLayers(p, first.TimePerByte)
		if chosen, gain := spread(fitting, links, p.CostBudget); gain > most {
			best, most, load = best[:0], gain, float64(time/p.TimeBudget)
			for _, link := range chosen {
				best = append(best, indices[link])
			}
		}
	}
	return best, load
}

// wholeLayers returns the links of one speed, as they treat all the packets of a layer together, and
// their places in the problem.
func wholeLayers(p *xlayer.Problem, speed xlayer.Seconds) (links []xlayer.Link, indices []int) {
	for i, link := range p.Links {
		if link.TimePerByte != speed {
			continue
		}
		each := link.Loss
		link.Loss = func(bytes int) xlayer.Probability {
			packets, arrives := (bytes-1)/(p.MaxPayload+p.Overhead)+1, 1-p.Wired.Loss
			if each != nil {
				arrives *= 1 - each(bytes/packets)
			}
			return xlayer.Probability(1 - math.Pow(float64(arrives), float64(packets)))
		}
		links, indices = append(links, link), append(indices, i)
	}
	return links, indices
}
