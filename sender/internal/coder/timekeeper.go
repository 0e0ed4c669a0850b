package coder

import (
	"iter"
	"time"

	"tightrope/internal/video/codec"
)

const (
	// A frame may take busy of its time, which leaves room for those that take longer. At the lowest level it
	// may take overload, since the next thing to give up is size.
	busy, overload = 0.7, 0.95
	// latencyShare bounds the levels above veryfast. What they take is lost to resends, and delays every picture.
	latencyShare = 1.0 / 8
	// margin is how far inside its limit a setting must be expected to be, to be chosen.
	margin = 0.85

	// A setting is judged on settling frames, or on hasty if they cannot even keep up. The size falls
	// only after lasting, since that costs a key frame. A better setting is looked for every patience.
	hasty, settling, lasting, patience = 3, 12, 60, 45
	// A better setting that fails within probation frames is barred for as many, and then for twice as
	// many each time, up to longestBar.
	probation, longestBar = 300, 2400

	// serialShare of a frame's work does not spread over threads.
	serialShare = 0.25
	// scaling is the work of making a picture smaller, for each pixel of the source, beside veryfast's 1.
	scaling = 0.18
	// From largePicture pixels up a second thread is used even with time to spare. Its slice then costs
	// about 1% of the bits, and mostly is there anyway.
	largePicture = 400_000
)

// setting is what decides how long a frame takes. Shrink indexes shrinks.
type setting struct{ shrink, level, threads int }

// timekeeper follows the time that frames take, and keeps to the best setting that has room for. Size
// counts most, then level, then few threads, since each thread needs a slice and each slice costs bits.
type timekeeper struct {
	setting
	ladder  *ladder
	latency time.Duration
	// pinned holds the level and the size, and mostThreads is how many the stream may use now.
	pinned      bool
	mostThreads int

	// pace is the seconds that a unit of work has lately taken, and peak its highest since the last look.
	pace, peak float64
	// clock counts all frames, age those at this setting, and slow those in a row that were over its limit.
	clock, age, slow int
	// trying says that this setting was chosen as better than the last.
	trying bool
	bars   map[setting]bar
}

type bar struct{ until, length int }

// allow sets the most threads, and fits the present number to that and to the size.
func (k *timekeeper) allow(threads int) {
	k.mostThreads = threads
	k.threads = k.threadsFor(k.setting)
}

func (k *timekeeper) threadsFor(s setting) int {
	size := k.ladder.sizeAt(k.ladder.at, s.shrink)
	if size.X*size.Y >= largePicture {
		s.threads = max(s.threads, 2)
	}
	return codec.Threads((size.Y+15)/16, min(s.threads, k.mostThreads))
}

// settings lists them all, the best first.
func (k *timekeeper) settings() iter.Seq[setting] {
	return func(yield func(setting) bool) {
		for shrink := range shrinks {
			for level := len(levels) - 1; level >= 0; level-- {
				for threads := 1; threads <= k.mostThreads; threads++ {
					s := setting{shrink, level, threads}
					if open := !k.pinned || shrink == 0 && level == k.level; open && k.threadsFor(s) == threads && !yield(s) {
						return
					}
				}
			}
		}
	}
}

// work is a frame's, in pixels coded at veryfast on one thread.
func (k *timekeeper) work(s setting) float64 {
	size, source := k.ladder.sizeAt(k.ladder.at, s.shrink), k.ladder.format
	work := float64(size.X*size.Y) * levels[s.level].work
	if size.X != source.Width {
		work += scaling * float64(source.Width*source.Height)
	}
	return work * (serialShare + (1-serialShare)/float64(s.threads))
}

// expected is how long a frame takes at present.
func (k *timekeeper) expected() time.Duration {
	return time.Duration(k.pace * k.work(k.setting) * float64(time.Second))
}

func (k *timekeeper) interval(s setting) float64 {
	return k.ladder.format.Interval().Seconds() * float64(k.ladder.rung(k.ladder.at, s.shrink).stride)
}

// load is the share of its limit that a frame would take at this pace.
func (k *timekeeper) load(s setting, pace float64) float64 {
	limit := busy * k.interval(s)
	if s.level == 0 {
		limit = overload * k.interval(s)
	} else if levels[s.level].preset != "veryfast" && k.latency > 0 {
		limit = min(limit, latencyShare*k.latency.Seconds())
	}
	return pace * k.work(s) / limit
}

// spent takes the time of a frame that was coded.
func (k *timekeeper) spent(d time.Duration) {
	// One frame that was held up says little.
	pace := min(d.Seconds(), max(k.interval(k.setting), 2*k.expected().Seconds())) / k.work(k.setting)
	k.pace += (pace - k.pace) / 8
	k.peak, k.clock, k.age, k.slow = max(k.peak, k.pace), k.clock+1, k.age+1, k.slow+1
	if k.load(k.setting, k.pace) <= 1 {
		k.slow = 0
	}
	switch {
	case k.slow > hasty && k.age > settling || k.slow > 0 && k.age > hasty && k.expected().Seconds() > k.interval(k.setting):
		k.fall()
	case k.slow == 0 && k.age%patience == 0:
		k.rise()
	}
}

func (k *timekeeper) suits(s setting, pace float64) bool {
	return k.load(s, pace) < margin && k.bars[s].until <= k.clock
}

// fall takes the best setting that suits, or else the quickest. The size goes last.
func (k *timekeeper) fall() {
	to, mayShrink := k.setting, k.level == 0 && k.slow > lasting
	for s := range k.settings() {
		if s.shrink < k.shrink || s.shrink > k.shrink && !mayShrink {
			continue
		}
		if to = s; k.suits(s, k.pace) {
			break
		}
	}
	if to == k.setting {
		return
	}
	if length := min(max(2*k.bars[k.setting].length, probation), longestBar); k.trying && k.age < probation {
		k.bars[k.setting] = bar{k.clock + length, length}
	} else {
		delete(k.bars, k.setting)
	}
	k.move(to, false)
}

// rise takes a better setting, if one would have suited all the frames since the last look.
func (k *timekeeper) rise() {
	for s := range k.settings() {
		if s == k.setting {
			break
		}
		if k.suits(s, k.peak) {
			k.move(s, true)
			break
		}
	}
	k.peak = 0
}

func (k *timekeeper) move(to setting, trying bool) {
	k.setting, k.ladder.shrink, k.trying = to, to.shrink, trying
	k.age, k.slow, k.peak = 0, 0, 0
}
