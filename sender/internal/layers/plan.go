package layers

import (
	"cmp"
	"math"
	"slices"
	"time"

	"tightrope/internal/video/h264"
	"tightrope/sender/internal/coder"
	"tightrope/sender/internal/job"
	"tightrope/sender/internal/model"
	"tightrope/xlayer"
)

const (
	// qualityStep, in QP, gains one to two decibels. A larger step would leave little of the rate to the base.
	qualityStep = 3
	// replanInterval is the frames between plans while the paths hold steady.
	replanInterval = 8
	// steady is the change in a path's rate that calls for a new plan at once.
	steady = 0.2
	// measureInterval is the frames after which a layer that is not sent is coded just to measure it.
	measureInterval = 16
	// gridFill is the share of the fullest path that the QP steers the whole grid to. The rest lets
	// the layers vary without one being dropped.
	gridFill = 0.97
	// inheritedSaving is the share of a layer's bytes that it would save if it inherited all of its gain.
	inheritedSaving = 0.7
	// layerPacket is the payload that a layer's code aims at, as headers make smaller ones dear.
	layerPacket           = 500
	leastBlock, mostBlock = 4, 16
	// safeEnough is a failure every few minutes.
	safeEnough = 2e-4
	// debtSeconds is the time over which a path makes up for what it was sent beyond its rate.
	debtSeconds = 1
)

// planner measures each layer from the stream, and plans which go where.
type planner struct {
	grid   Grid
	config *Config
	layers [Most][Most]measured
	// qp is that of the lowest layer.
	qp float64

	problem xlayer.LayerProblem
	plan    xlayer.LayerPlan
	// paths are as they were at the frame last planned; news says that a layer was first measured since.
	paths            []job.Path
	planned, steered int64
	news             bool
}

// measured is a running mean over a layer's pictures.
type measured struct {
	bytes float64
	// These are the squared errors of a layer.
	without, concealed, with float64
	count                    int
	frame                    int64
}

func (m measured) gain() float64 { return max(m.without-m.with, 0) }

// begin takes up a grid, unless it is the last frame's. The top layer starts near the key frame's QP.
func (p *planner) begin(grid Grid, keyQP float64, config *Config) {
	if grid == p.grid {
		return
	}
	*p = planner{grid: grid, config: config, qp: min(keyQP+float64(grid.Quality-1)*qualityStep, h264.MaxQP)}
	if config.Menu.LayerQP > 0 {
		p.qp = float64(config.Menu.LayerQP)
	}
}

func (p *planner) measure(level int, frame int64, coded []layer) {
	// The rarer a level's pictures, the fewer of them the mean can wait for.
	memory := max(2, int(replanInterval*p.share(level)))
	// Inherited is the share of a layer's gain that its own earlier picture gives.
	inherited := 0.0
	for quality, l := range coded {
		bytes := float64(l.bytes())
		if l.cold {
			// Once it is sent, it will fare like the layer below.
			bytes, l.concealed = bytes*(1-inheritedSaving*inherited), l.without-inherited*(l.without-l.with)
		} else if quality > 0 {
			inherited = min(max((l.without-l.concealed)/max(l.without-l.with, 1), 0), 1)
		}
		m := &p.layers[level][quality]
		p.news = p.news || m.count == 0
		m.count = min(m.count+1, memory)
		// What was measured long ago says little, as of a layer that is not sent.
		trust := max(1/float64(m.count), min(float64(frame-m.frame)/(1.5*measureInterval), 1))
		m.frame = frame
		m.bytes += trust * (bytes - m.bytes)
		m.without += trust * (l.without - m.without)
		m.concealed += trust * (l.concealed - m.concealed)
		m.with += trust * (l.with - m.with)
	}
}

// estimate is a layer's measure, or until its first picture a guess from the nearest level that has had one.
func (p *planner) estimate(level, quality int) measured {
	// A base picture's size grows by about this for each level down, with its distance and its finer QP.
	const growth = 1.5
	for distance := range p.grid.Temporal {
		for _, other := range []int{level + distance, level - distance} {
			if other < 0 || other >= p.grid.Temporal || p.layers[other][quality].count == 0 {
				continue
			}
			m := p.layers[other][quality]
			if quality == 0 {
				m.bytes, m.without = m.bytes*math.Pow(growth, float64(other-level)), m.without*math.Pow(growth, float64(other-level))
			}
			return m
		}
	}
	return measured{}
}

// qpOf makes frames coarser the fewer others are predicted from them. All hang on the lowest level, which gets two steps.
func (p *planner) qpOf(level, quality int) int {
	return min(int(math.Round(p.qp))+level+min(level, 1), h264.MaxQP) - quality*qualityStep
}

// wanted is how many quality layers of a level to code: those that are sent, and those due to be measured.
func (p *planner) wanted(level int, frame int64) (count int) {
	for quality, m := range p.layers[level][:p.grid.Quality] {
		if m.count == 0 || frame-m.frame >= measureInterval || level+quality == 0 || p.plan.Routes[level][quality].Needed > 0 {
			count = quality + 1
		}
	}
	return count
}

// share is the part of all frames that are at a temporal level.
func (p *planner) share(level int) float64 {
	return math.Exp2(float64(max(level, 1) - p.grid.Temporal))
}

// update plans anew if it is time, or if a path has changed.
func (p *planner) update(brief *job.Brief) (err error) {
	alike := slices.EqualFunc(brief.Paths, p.paths, func(now, then job.Path) bool {
		return math.Abs(float64(now.Rate-then.Rate)) <= steady*float64(now.Rate)
	})
	if alike && !p.news && brief.Frame-p.planned < replanInterval {
		return nil
	}
	p.paths, p.planned, p.news = brief.Paths, brief.Frame, false
	p.describe(brief)
	if p.config.Menu.LayerQP == 0 && (p.plan.Routes == nil || brief.Frame-p.steered >= replanInterval/2) {
		p.steered = brief.Frame
		p.steer()
		p.describe(brief)
	}
	if watch := p.config.Tracer.OnLayers; watch != nil {
		watch(&p.problem)
	}
	p.plan, err = xlayer.PlanLayers(&p.problem)
	return err
}

// describe states the problem, in bytes a second and in the squared error of a mean frame.
func (p *planner) describe(brief *job.Brief) {
	p.problem = xlayer.LayerProblem{Method: p.config.Planners.LayerMethod, Enough: safeEnough, Layers: make([][]xlayer.Layer, p.grid.Temporal)}
	interval, total := float64(brief.Interval), 0.0
	for _, path := range brief.Paths {
		// Resends need room too.
		capacity := max(0, path.Rate.Bytes(time.Second)-path.Debt/debtSeconds) * float64(1-path.Loss.Loss*path.Rescue)
		p.problem.Paths = append(p.problem.Paths, xlayer.Path{Capacity: capacity, Loss: path.Loss, Rescue: path.Rescue})
		total += path.Rate.Bytes(time.Second)
	}
	p.problem.Block = cmp.Or(p.config.Menu.LayerBlock, p.blockSize(total*interval))
	for level := range p.grid.Temporal {
		for quality := range p.grid.Quality {
			m, pictures := p.estimate(level, quality), p.share(level)/interval
			packets := max(float64(p.problem.Block), m.bytes/float64(brief.Problem.MaxPayload)+0.5)
			p.problem.Layers[level] = append(p.problem.Layers[level], xlayer.Layer{
				Rate: m.bytes * pictures, Headers: packets * float64(brief.Problem.Overhead) * pictures,
			})
		}
	}
	p.weigh(brief)
}

// weigh gives each layer the error that it takes away.
func (p *planner) weigh(brief *job.Brief) {
	// leastBase is the share of its weight that a base layer keeps, whatever rests on it.
	const leastBase = 0.1
	layers, above := p.problem.Layers, 0.0
	for level, row := range slices.Backward(layers) {
		for quality := 1; quality < len(row); quality++ {
			m := p.estimate(level, quality)
			gain := p.share(level) * m.gain()
			own := min(p.share(level)*max(m.concealed-m.with, 0), gain)
			// What concealment keeps of a quality layer's gain comes from the lowest level's pictures.
			row[quality].Weight += xlayer.Distortion(own)
			layers[0][quality].Weight += xlayer.Distortion(gain - own)
			above += float64(row[quality].Weight)
		}
		m := p.estimate(level, 0)
		weight := p.share(level) * m.gain()
		// A level under one that is sent will not be left out, and can only be lost. The plan charges that loss
		// with all above it, as the paper does, but feedback mends it after a few frames.
		if level == 0 || level+1 < len(p.plan.Routes) && p.plan.Routes[level+1][0].Needed > 0 {
			weight = max(p.share(level)*spoiled(level, p.grid, brief)*(m.concealed-m.with)-above, leastBase*weight)
		}
		row[0].Weight, above = xlayer.Distortion(weight), above+weight
	}
}

// expected is the squared error of a mean frame under the plan.
func (p *planner) expected() float64 {
	sum := float64(p.plan.Distortion)
	for level, row := range p.problem.Layers {
		sum += p.share(level) * p.estimate(level, 0).with
		for _, l := range row[1:] {
			sum -= float64(l.Weight)
		}
	}
	return sum
}

// blockSize is the packets in a layer's code, for frames of this many bytes. Where no path needs
// parity, cutting a picture up would only add headers.
func (p *planner) blockSize(bytes float64) int {
	if !slices.ContainsFunc(p.problem.Paths, func(path xlayer.Path) bool { return path.Loss.Loss*(1-path.Rescue) > safeEnough }) {
		return 1
	}
	return min(max(int(bytes/float64(p.grid.Quality)/layerPacket), leastBlock), mostBlock)
}

// load is the share of the fullest path that the whole grid would take, with the usual parity, if the
// largest layers were placed first.
func (p *planner) load() float64 {
	layers := slices.Concat(p.problem.Layers...)
	slices.SortFunc(layers, func(a, b xlayer.Layer) int { return cmp.Compare(b.Rate, a.Rate) })
	loads := make([]float64, len(p.problem.Paths))
	for _, l := range layers {
		best, least := 0, math.Inf(1)
		for i, path := range p.problem.Paths {
			parity := min(math.Sqrt(float64(path.Loss.Loss*(1-path.Rescue))), 0.5)
			if load := loads[i] + (l.Rate/(1-parity)+l.Headers)/max(path.Capacity, 1); load < least {
				best, least = i, load
			}
		}
		loads[best] = least
	}
	return slices.Max(loads)
}

// steer moves the QP part of the way to where the grid would just fit.
func (p *planner) steer() {
	const gain, mostStep = 0.6, 4
	finest := coder.FinestQP + float64(p.grid.Quality-1)*qualityStep
	load := p.load()
	// A grid that does not fit loses a whole layer, which is worse than a step too many.
	step := gain * model.IntraHalving * math.Log2(load/gridFill)
	if load > 1 {
		step = math.Ceil(step / gain)
	}
	step = min(max(step, -mostStep), mostStep)
	step = math.Round(min(max(p.qp+step, finest), h264.MaxQP)) - math.Round(p.qp)
	p.qp += step
	for level := range p.layers {
		for quality := range p.layers[level] {
			p.layers[level][quality].bytes *= math.Exp2(-step / model.IntraHalving)
		}
	}
}

// protect gives each of a frame's layers its path and its code, as far as they can arrive in time.
// The plan is for mean rates, and one picture can be far above its layer's mean.
func (p *planner) protect(coded []layer, level int, brief *job.Brief) (blocks []job.Block) {
	// A fragment shorter than this is mostly its own header.
	const leastPayload = 16
	given, block := make([]float64, len(brief.Paths)), p.problem.Block
	for quality := range coded {
		l, route := &coded[quality], p.plan.Routes[level][quality]
		unplanned := route.Needed == 0
		if unplanned && level+quality > 0 {
			break
		} else if unplanned {
			route.Needed = (block + 1) / 2
		}
		// A picture too large for the code's packets takes more of them, at the same code rate.
		packets := max(min(route.Needed, (l.bytes()+leastPayload-1)/leastPayload), packetsFor(l.bytes(), &brief.Problem))
		parity := max(packets, route.Needed) * (block - route.Needed) / route.Needed
		to, bytes := job.Route{Paths: 1 << route.Path}, float64((packets+parity)*(l.bytes()/packets+brief.Problem.Overhead))
		late := given[route.Path]+bytes > brief.Paths[route.Path].Limit
		if late && quality > 0 || packets > coder.MostPackets {
			break
		} else if late || unplanned {
			// All hangs on the base, so it may take every path.
			to = brief.Routes[len(brief.Routes)-1]
		} else {
			given[route.Path] += bytes
		}
		blocks = append(blocks, l.cut(packets, parity, to))
	}
	return blocks
}

// prices is what the time on the paths is worth to the finest layer, for deciding resends.
func (p *planner) prices(brief *job.Brief) xlayer.Prices {
	// H.264's usual multiplier, in distortion a bit.
	perBit := 0.85 * math.Exp2(float64(p.qpOf(0, p.grid.Quality-1)-12)/3)
	links := brief.Problem.Links
	return xlayer.Prices{Time: 8 * perBit / float64(links[len(links)-1].TimePerByte)}
}
