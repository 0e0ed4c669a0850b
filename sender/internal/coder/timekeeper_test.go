package coder

import (
	"image"
	"math/rand/v2"
	"testing"
	"time"

	"tightrope/internal/media"
)

// machine plays frames to a timekeeper. Its costs differ from those that the timekeeper assumes.
type machine struct {
	*timekeeper
	random *rand.Rand
	// costs are the levels', in nanoseconds a pixel.
	costs   [TopLevel + 1]float64
	changes int
	// levels counts the frames at each.
	levels [TopLevel + 1]int
}

func newMachine(size image.Point, rate int, nanoseconds float64, config Config) *machine {
	config.Format = media.Format{Width: size.X, Height: size.Y, Rate: media.Ratio{Num: rate, Den: 1}}
	e := newEffort(config, &ladder{format: config.Format})
	m := &machine{timekeeper: &e.timekeeper, random: rand.New(rand.NewPCG(1, 1))}
	for level, cost := range []float64{0.65, 1, 1.5, 2.8, 4} {
		m.costs[level] = cost * nanoseconds
	}
	m.allow(max(config.Threads, 1))
	return m
}

func (m *machine) run(frames int, slowness float64) *machine {
	for range frames {
		m.allow(m.mostThreads)
		size, format, before := m.ladder.size(), m.ladder.format, m.setting
		took := float64(size.X*size.Y) * m.costs[m.level]
		if size.X < format.Width {
			took += 0.2 * m.costs[1] * float64(format.Width*format.Height)
		}
		took *= 0.3 + 0.7/float64(m.threads)
		m.levels[m.level]++
		if m.spent(time.Duration(took * slowness * (0.8 + 0.4*m.random.Float64()))); m.setting != before {
			m.changes++
		}
	}
	return m
}

var cif, hd, fullHD = image.Pt(352, 288), image.Pt(1280, 720), image.Pt(1920, 1080)

func TestTheBestSettingThatKeepsTimeIsFoundAndKept(t *testing.T) {
	for _, c := range []struct {
		name           string
		size           image.Point
		rate           int
		nanoseconds    float64
		config         Config
		level, threads int
		width          int
	}{
		{"a small picture needs no second thread", cif, 30, 20, Config{Threads: 8}, 4, 1, 352},
		{"but takes it before it loses a level", cif, 30, 60, Config{Threads: 2}, 4, 2, 352},
		{"a quick machine passes the first level", hd, 30, 4, Config{Threads: 8}, 4, 2, 1280},
		{"unless the latency is short", hd, 30, 7, Config{Threads: 2, Latency: 100 * time.Millisecond}, 2, 2, 1280},
		{"which does not cost veryfast", hd, 30, 16, Config{Latency: 20 * time.Millisecond}, 1, 1, 1280},
		{"four slow cores", hd, 30, 37, Config{Threads: 4}, 1, 3, 1280},
		{"the size falls no further than needed", fullHD, 60, 19, Config{Threads: 2}, 0, 2, 1440},
		{"a pinned level keeps the size", fullHD, 60, 21, Config{Threads: 4, Effort: new(3)}, 3, 4, 1920},
		{"and does not rise", cif, 30, 1, Config{Effort: new(0)}, 0, 1, 352},
	} {
		m := newMachine(c.size, c.rate, c.nanoseconds, c.config).run(300, 1)
		changes := m.changes
		if m.run(3000, 1); m.level != c.level || m.threads != c.threads || m.ladder.size().X != c.width || m.changes > changes+1 {
			t.Errorf("%s: %+v at %v, after %d late changes", c.name, m.setting, m.ladder.size(), m.changes-changes)
		}
	}
}

func TestEffortAndSizeComeBackAfterABusyMoment(t *testing.T) {
	m := newMachine(hd, 30, 7, Config{Threads: 2}).run(600, 1)
	best := m.setting
	if m.run(30, 20); m.level != 0 || m.shrink != 0 {
		t.Errorf("a busy second led to %+v", m.setting)
	}
	if m.run(150, 1); m.setting != best {
		t.Errorf("five seconds later it is %+v, and was %+v", m.setting, best)
	}
	if m.run(600, 1).run(300, 20); m.shrink == 0 {
		t.Errorf("ten busy seconds led to %+v", m.setting)
	}
	if m.run(200, 1); m.setting != best {
		t.Errorf("seven seconds later it is %+v, and was %+v", m.setting, best)
	}
}

func TestALevelThatKeepsFailingIsSeldomTried(t *testing.T) {
	m := newMachine(hd, 30, 4, Config{})
	m.costs[TopLevel] *= 3
	if m.run(9000, 1); m.levels[TopLevel] == 0 || m.levels[TopLevel] > 90 || m.levels[TopLevel-1] < 8000 {
		t.Errorf("frames at each level: %v", m.levels)
	}
}
