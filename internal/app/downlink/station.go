// Package downlink serves several receivers, each from its own encoder, over one emulated
// time-shared radio channel that fades for each of them apart. docs/downlink.md describes the method.
//
// Station is the state machine, with no socket or clock. Live runs it on UDP, and Simulation in
// virtual time.
package downlink

import (
	"cmp"
	"errors"
	"fmt"
	"image"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"tightrope/internal/session"
	"tightrope/internal/video/picture"
	"tightrope/sender"
	"tightrope/xlayer"
)

// MaxUsers is more than a machine can encode for.
const MaxUsers = 64

// Config describes a station.
type Config struct {
	// Sender is for every user's encoder, and must have a frame rate and a latency. Its seed is also
	// the channels'. The station sets the rate and the scheduler, and shares the threads among the users.
	Sender sender.Config
	// Channels has one for each user, with the weaker gain first.
	Channels []xlayer.MarkovFading
	Sharing  xlayer.Sharing
	// FixedRate always sends at the weak state's rate.
	FixedRate bool
	// Trials is the most encodes of each picture for each user. With 0 it follows the pixel rate.
	Trials int

	// wrapping is the bytes that encryption adds to each datagram.
	wrapping int
}

func (c Config) trials() int {
	// One core manages four trials up to about two CIF streams at 25, and so few users seldom encode at once.
	const mostPixels = 5.1e6
	if f := c.Sender.Format; float64(len(c.Channels)*f.Width*f.Height)/f.Interval().Seconds() > mostPixels {
		return cmp.Or(c.Trials, 2)
	}
	return cmp.Or(c.Trials, 4)
}

func (c Config) validate() error {
	if len(c.Channels) < 1 || len(c.Channels) > MaxUsers {
		return fmt.Errorf("%d users is not between 1 and %d", len(c.Channels), MaxUsers)
	}
	if rate := c.Sender.Format.Rate; min(rate.Num, rate.Den) <= 0 || c.Sender.Latency <= 0 {
		return errors.New("a downlink needs a frame rate and a latency")
	}
	// Under the least, even heartbeats would fill the channel.
	const least, most = 1e3, 1e9
	for i, channel := range c.Channels {
		low, high := channel.Rate(weak), channel.Rate(strong)
		if !(least*float64(len(c.Channels)) <= low && low <= high && high <= most) {
			return fmt.Errorf("user %d's channel carries %.0f to %.0f bit/s: want at least 1 kbit/s for each user, and at most 1 Gbit/s", i+1, low, high)
		}
	}
	return nil
}

// Stats are one user's. Misses counts the pictures that left after their deadline, and Rate is what
// the user's share of the time carries.
type Stats struct {
	sender.Stats
	// Airtime is how long the user has had the channel, and AirBytes what it carried meanwhile.
	Airtime  time.Duration
	AirBytes int64
}

// Station is the base station and the air. It is for one goroutine at a time. Any call that takes
// the time may encode pictures, since each is coded only when its user's turn comes.
type Station struct {
	users     []*user
	scheduler xlayer.Scheduler
	claims    []xlayer.Claim
	// rateCurves holds each user's policy for a recent frame, over a wide range of airtimes.
	rateCurves []xlayer.Policy

	threads int
	size    image.Point
	// A picture must have left within hold of its capture.
	interval, hold time.Duration
	// clock is when the next slot starts, and slots how many there have been.
	clock time.Duration
	slots int64
	out   []session.Packet
	err   error
}

// New returns a station, which must be closed.
func New(config Config) (*Station, error) {
	if err := config.validate(); err != nil {
		return nil, err
	}
	count, format := len(config.Channels), config.Sender.Format
	s := &Station{
		scheduler: xlayer.Scheduler{Sharing: config.Sharing},
		claims:    make([]xlayer.Claim, count), rateCurves: make([]xlayer.Policy, count),
		threads: max(config.Sender.Threads, 1), size: image.Pt(format.Width, format.Height), interval: format.Interval(),
		// A tenth of the latency is left for the way on from the station, and for decoding.
		hold: config.Sender.Latency * 9 / 10,
	}
	config.Sender.Threads = 1
	seed := cmp.Or(config.Sender.Seed, rand.Uint64())
	for i, model := range config.Channels {
		random := rand.New(rand.NewPCG(seed, uint64(i)))
		config.Sender.Seed = random.Uint64()
		u, err := newUser(config.Sender, newChannel(model, config.FixedRate, random), &s.rateCurves[i], count, config.trials(), config.wrapping)
		if err != nil {
			s.Close()
			return nil, err
		}
		s.users = append(s.users, u)
	}
	return s, nil
}

// Close frees the encoders.
func (s *Station) Close() {
	for _, u := range s.users {
		u.sender.Close()
	}
}

// Take copies the next picture for every user. Its error may be from the encoding of an earlier one.
func (s *Station) Take(img *image.YCbCr, captured, now time.Duration) error {
	if img.SubsampleRatio != image.YCbCrSubsampleRatio420 || img.Rect.Size() != s.size {
		return fmt.Errorf("the picture is %v in %v, and the stream %v in 4:2:0", img.Rect.Size(), img.SubsampleRatio, s.size)
	}
	s.advance(now)
	s.share()
	next := capture{picture: picture.Clone(img), captured: captured, due: captured + s.hold}
	for _, u := range s.users {
		u.take(next, now)
	}
	return s.err
}

const (
	// drainage is the part of a backlog's excess, or its lack, that one frame settles.
	drainage = 0.3
	// agility is how far a user's part of the time moves towards one frame's best. A frame's
	// quality also lasts into the next ones, so the best for it alone overshoots.
	agility = 0.2
	// leastPart, of an equal share, keeps every user's picture moving.
	leastPart = 0.1
)

// share sets each user's airtime a frame.
func (s *Station) share() {
	// With some pictures always waiting, whoever is strong has something to send. A third of the
	// time to spare leaves the rest for a run of bad luck.
	interval, lack := seconds(s.interval), seconds(max(s.hold-s.interval, 0))/3
	for _, u := range s.users {
		lack -= u.backlog()
	}
	airtime := max(interval+drainage*lack, interval/4)
	if !slices.ContainsFunc(s.users, func(u *user) bool { return !u.hasRateCurve }) {
		// These frames start later, when today's states are forgotten, so all are judged from the same.
		states := slices.Repeat([]int{strong}, len(s.users))
		for i, best := range s.scheduler.Share(s.rateCurves, states, airtime) {
			u := s.users[i]
			u.part += agility * (max(float64(best/airtime), leastPart/float64(len(s.users))) - u.part)
		}
	}
	whole := 0.0
	for _, u := range s.users {
		whole += u.part
	}
	for _, u := range s.users {
		u.part /= whole
		u.share = airtime * xlayer.Seconds(u.part)
	}
}

// advance runs the slots that have begun. What a slot carries comes out at the start of the next.
func (s *Station) advance(now time.Duration) {
	if s.slots == 0 {
		s.clock = now
	}
	for ; s.clock <= now; s.clock, s.slots = s.clock+Slot, s.slots+1 {
		for i, u := range s.users {
			if s.slots%slotsPerStep == 0 {
				u.channel.step()
			}
			u.collect(s.clock)
			for data, ok := u.release(); ok; data, ok = u.release() {
				s.out = append(s.out, session.Packet{Path: i, Data: data})
			}
			u.repeat(s.hold, s.clock)
			s.claims[i] = u.claim(s.clock)
		}
		// A user who runs out of things to send hands on the rest of the slot.
		for left := seconds(Slot); left > 0; {
			i := s.scheduler.Next(s.claims, left)
			if i < 0 {
				break
			}
			u := s.users[i]
			if u.ready() && u.owed <= 0 {
				s.err = cmp.Or(s.err, s.draft())
			}
			var err error
			left, err = u.serve(left, s.clock)
			// Its next picture queues behind the others' older ones, so that several come to be encoded together.
			if s.claims[i], s.err = (xlayer.Claim{}), cmp.Or(s.err, err); u.ready() {
				s.claims[i] = u.claim(s.clock)
			}
		}
	}
}

// draft encodes the next picture of every user who is ready for one, side by side. Which users those are
// does not depend on the number of threads, so neither does the output.
func (s *Station) draft() error {
	var group errgroup.Group
	group.SetLimit(s.threads)
	for _, u := range s.users {
		if u.ready() {
			group.Go(func() error { return u.begin(s.clock) })
		}
	}
	return group.Wait()
}

// Feedback takes a datagram from a user's receiver. The uplink is not emulated.
func (s *Station) Feedback(user int, datagram []byte, now time.Duration) {
	s.advance(now)
	s.users[user].sender.Feedback(0, datagram, now)
}

// Poll returns a packet that has crossed, whose path is its user. Call it until it reports false.
func (s *Station) Poll(now time.Duration) (session.Packet, bool) {
	if s.advance(now); len(s.out) == 0 {
		return session.Packet{}, false
	}
	packet := s.out[0]
	s.out = s.out[1:]
	return packet, true
}

// Deadline is when to Poll next if nothing else happens first, or math.MaxInt64.
func (s *Station) Deadline() time.Duration {
	deadline := time.Duration(math.MaxInt64)
	for _, u := range s.users {
		if u.busy() {
			return s.clock
		}
		deadline = min(deadline, u.sender.Deadline())
		if u.newest.picture != nil && !u.ending {
			deadline = min(deadline, s.clock+pause)
		}
	}
	return max(deadline, s.clock)
}

// End says that the last picture has been given.
func (s *Station) End(now time.Duration) {
	s.advance(now)
	for _, u := range s.users {
		u.ending = true
		u.collect(now)
	}
}

// Done says that every receiver has the whole stream, or has been waited for in vain.
func (s *Station) Done(now time.Duration) bool {
	return !slices.ContainsFunc(s.users, func(u *user) bool { return !u.sender.Done(now) })
}

// Stats returns each user's totals.
func (s *Station) Stats() []Stats {
	all := make([]Stats, len(s.users))
	for i, u := range s.users {
		all[i] = Stats{u.sender.Stats(), time.Duration(float64(u.airtime) * float64(time.Second)), int64(u.carried)}
		all[i].Frames += u.dropped
		all[i].Skipped += u.dropped
		all[i].Misses, all[i].Rate = u.late, int(u.part*float64(u.observed.rate()))
	}
	return all
}

func seconds(d time.Duration) xlayer.Seconds { return xlayer.Seconds(d.Seconds()) }

// Err is the first failure to encode.
func (s *Station) Err() error { return s.err }
