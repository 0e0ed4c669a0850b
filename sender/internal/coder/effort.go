package coder

import "cmp"

// level is how hard the coder works on a frame.
type level struct {
	preset string
	// lastTrellis and flat are codec.Job's.
	lastTrellis, flat bool
	// trials is the most encodes, and steps the mean number of ROPE steps.
	trials, steps int
	// ration is the mean number of encodes a frame beyond the first, where budgets are soft.
	ration float64
	// work is about how long a frame takes, beside one flat encode at veryfast.
	work float64
}

var levels = []level{
	{"superfast", false, true, 1, 1, 0, 0.8},
	{"veryfast", false, true, 2, 2, 0.08, 1},
	{"faster", false, false, 2, 6, 0.4, 2},
	{"slow", true, false, 3, 16, 2, 3.5},
	{"slow", false, false, 3, 16, 2, 5.3},
}

// TopLevel is the most effort.
const TopLevel = 4

// effort is the level that time allows, and the extra encodes that it has saved up.
type effort struct {
	timekeeper
	fixed  level
	credit float64
}

func newEffort(config Config, ladder *ladder) effort {
	// The first level leaves most of a desktop's core free. It stays if no time is ever reported.
	first, pixelRate := 1, float64(config.Format.Width*config.Format.Height)/config.Format.Interval().Seconds()
	switch {
	case config.Effort != nil:
		first = *config.Effort
	case pixelRate < 6e6:
		first = 3
	case pixelRate < 14e6:
		first = 2
	}
	keeper := timekeeper{
		setting: setting{level: first, threads: 1}, ladder: ladder, latency: config.Latency,
		pinned: config.Effort != nil, mostThreads: 1, bars: map[setting]bar{},
	}
	return effort{timekeeper: keeper, fixed: level{preset: config.Menu.Preset, trials: config.Menu.Trials}}
}

// rationed is the level to work at, with only the extra encodes that have been saved up.
func (e *effort) rationed() level {
	l := levels[e.level]
	l.trials = min(l.trials, 1+int(max(e.credit, 0)))
	return e.shortened(l)
}

// quick is the level for a frame that needs many real encodes, and so quicker ones. It meets its budget by
// choosing among slices of several QPs.
func (e *effort) quick() level {
	l := levels[e.level]
	if l.flat = false; e.level > 1 {
		const mostTrials = 5
		l.preset, l.trials = "veryfast", min(e.level+2, mostTrials)
	}
	return e.shortened(l)
}

// shortened applies a study's menu.
func (e *effort) shortened(l level) level {
	l.preset, l.trials = cmp.Or(e.fixed.preset, l.preset), cmp.Or(e.fixed.trials, l.trials)
	return l
}

// earn adds a frame's ration. Losses come in clusters, so a few extra encodes may be saved for them.
func (e *effort) earn() {
	const most = 4
	e.credit = min(max(e.credit, 0)+levels[e.level].ration, most)
}
