package sender

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"math/rand/v2"
	"time"

	"tightrope/internal/media"
	"tightrope/internal/schedule"
	"tightrope/internal/study"
	"tightrope/proto"
	"tightrope/sender/internal/coder"
	"tightrope/sender/internal/layers"
	"tightrope/xlayer"
)

// Format describes the pictures to be sent.
type Format = media.Format

// Ratio is a fraction, such as a frame rate of 30000/1001.
type Ratio = media.Ratio

// Colour says how samples map to light, in the code points of ITU-T H.273.
type Colour = media.Colour

// Config needs only Format's size. Rates are in bits a second on the wire, IP headers included.
type Config struct {
	// Format's rate defaults to 30 pictures a second.
	Format Format
	// Channels is how many the sound has, 1 or 2, or 0 for a stream with none.
	Channels int
	// Data carries datagrams both ways beside the stream. Dial then wants a passphrase, or a receiver on loopback.
	Data bool
	// Latency is the budget from capture to display; 150 ms by default.
	Latency time.Duration
	// Rate pins the rate. With 0 the sender finds it, up to MaxRate, which is 8 Mbit/s by default.
	Rate, MaxRate int
	// MTU is the most bytes in a datagram; 1200 by default.
	MTU int
	// Paths is the number of routes to the receiver; 1 by default.
	Paths int
	// Baseline codes Constrained Baseline in place of High.
	Baseline bool
	// AssumedLoss is the share of lost packets to protect against while there is no feedback.
	AssumedLoss float64
	// Energy is the mean power level allowed on an emulated radio, 3 by default, or the mean price
	// of a bit under DiffServ, 2 by default.
	Energy float64
	// HalfSize lets slices be coded intra at half size. They enter the repaired stream uncompressed.
	HalfSize bool
	// TemporalLayers and QualityLayers, up to 5 each, make a layered stream; 1 by default.
	TemporalLayers, QualityLayers int
	// Effort, if set, pins how hard the coder works, from 0 to 4. The size then never falls for want of time.
	Effort *int
	// Threads is the most that work on a picture. With 0, Dial takes what the machine has, and New takes
	// one, so that its output is the same on any machine.
	Threads int
	// Seed makes the stream's identity repeatable. With 0 it is random.
	Seed uint64
	// Logger is silent if nil.
	Logger *slog.Logger
	// Study is for the simulator, and cannot be set from outside this module.
	Study *study.Options
	// Scheduler is for a base station, and cannot be set from outside either.
	Scheduler schedule.Scheduler

	// wrapping is the bytes that encryption adds to each datagram.
	wrapping int
}

// Limits on a Config.
const (
	leastLatency, mostLatency = 10 * time.Millisecond, 10 * time.Second
	leastRate, mostRate       = 20_000, 1_000_000_000
	leastMTU, mostMTU         = proto.LeastMTU, proto.MostMTU
	mostFrameRate             = 1000
	mostThreads               = 1024
	mostAssumedLoss           = 0.9
)

func (c Config) withDefaults() Config {
	c.Format.Rate = cmp.Or(c.Format.Rate, Ratio{Num: 30, Den: 1})
	c.Latency = cmp.Or(c.Latency, 150*time.Millisecond)
	c.MaxRate = cmp.Or(c.MaxRate, max(8_000_000, c.Rate))
	c.MTU = cmp.Or(c.MTU, 1200)
	c.Paths, c.TemporalLayers, c.QualityLayers = cmp.Or(c.Paths, 1), cmp.Or(c.TemporalLayers, 1), cmp.Or(c.QualityLayers, 1)
	c.Seed = cmp.Or(c.Seed, rand.Uint64())
	c.Logger = cmp.Or(c.Logger, slog.New(slog.DiscardHandler))
	c.Study = cmp.Or(c.Study, &study.Options{})
	// H.264 has 16 bits for each side of the ratio.
	for a := &c.Format.Aspect; max(a.Num, a.Den) > 0xffff; {
		a.Num, a.Den = (a.Num+1)/2, (a.Den+1)/2
	}
	if min(c.Format.Aspect.Num, c.Format.Aspect.Den) <= 0 {
		c.Format.Aspect = Ratio{}
	}
	return c
}

func (c Config) validate() error {
	f := c.Format
	switch {
	case min(f.Width, f.Height) < media.MinSide || max(f.Width, f.Height) > media.MaxSide || f.Width*f.Height > media.MaxPixels:
		return fmt.Errorf("a %dx%d picture is outside the limits: %d to %d pixels a side, %d in all",
			f.Width, f.Height, media.MinSide, media.MaxSide, media.MaxPixels)
	case f.Width%2 != 0 || f.Height%2 != 0:
		return fmt.Errorf("a %dx%d picture has an odd side, which 4:2:0 cannot code", f.Width, f.Height)
	case min(f.Rate.Num, f.Rate.Den) <= 0 || max(f.Rate.Num, f.Rate.Den) > math.MaxInt32 || int64(f.Rate.Num) > mostFrameRate*int64(f.Rate.Den):
		return fmt.Errorf("a frame rate of %d/%d is not above 0 and at most %d", f.Rate.Num, f.Rate.Den, mostFrameRate)
	case c.Channels < 0 || c.Channels > media.MaxChannels:
		return fmt.Errorf("sound of %d channels is neither mono nor stereo", c.Channels)
	case c.Latency < leastLatency || c.Latency > mostLatency:
		return fmt.Errorf("a latency of %v is not between %v and %v", c.Latency, leastLatency, mostLatency)
	case c.Rate != 0 && c.Rate < leastRate || c.MaxRate < leastRate || max(c.Rate, c.MaxRate) > mostRate:
		return errors.New("a rate must be between 20 kbit/s and 1 Gbit/s")
	case c.MTU < leastMTU || c.MTU > mostMTU:
		return fmt.Errorf("an MTU of %d is not between %d and %d, after what encryption takes", c.MTU, leastMTU, mostMTU)
	case c.Paths < 1 || c.Paths > proto.MaxPaths:
		return fmt.Errorf("%d paths is not between 1 and %d", c.Paths, proto.MaxPaths)
	case min(c.TemporalLayers, c.QualityLayers) < 1 || max(c.TemporalLayers, c.QualityLayers) > layers.Most:
		return fmt.Errorf("%dx%d layers is not between 1 and %d each way", c.TemporalLayers, c.QualityLayers, layers.Most)
	case !(c.AssumedLoss >= 0 && c.AssumedLoss <= mostAssumedLoss):
		return errors.New("the assumed loss must be between 0 and 90%")
	case c.Effort != nil && (*c.Effort < 0 || *c.Effort > coder.TopLevel):
		return fmt.Errorf("an effort of %d is not between 0 and %d", *c.Effort, coder.TopLevel)
	case c.Threads < 0 || c.Threads > mostThreads:
		return fmt.Errorf("%d threads is not between 1 and %d", c.Threads, mostThreads)
	case !(c.Energy >= 0):
		return errors.New("the energy budget may not be negative")
	}
	return nil
}

// startingRate is where the search for the rate starts, and where it stays without feedback.
func (c Config) startingRate() int {
	const bitsPerPixel, least, most = 0.08, 800_000, 4_000_000
	modest := int(bitsPerPixel * float64(c.Format.Width*c.Format.Height) / c.Format.Interval().Seconds())
	return cmp.Or(c.Rate, min(max(modest, least), most, c.MaxRate))
}

// steering is the study's options, or a scheduler's in the same form.
func (c Config) steering() *study.Options {
	s := c.Scheduler
	if s == nil {
		return c.Study
	}
	options := &study.Options{Paper: true, Menu: study.Menu{Preset: "veryfast"}, Planners: study.Planners{Solve: s.PlanTrial}}
	options.SliceRows, options.Trials = s.Coding()
	options.Shape = func(frame int64, problem *xlayer.Problem, _ []xlayer.Tag) []xlayer.Tag {
		s.Describe(frame, problem)
		return make([]xlayer.Tag, len(problem.Links))
	}
	return options
}
