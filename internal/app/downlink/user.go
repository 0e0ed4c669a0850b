package downlink

import (
	"image"
	"slices"
	"time"

	"tightrope/proto"
	"tightrope/sender"
	"tightrope/xlayer"
)

const (
	// unplannedDeadline is the deadline of a packet that no plan has paid for: a heartbeat or a resend.
	unplannedDeadline = 20 * time.Millisecond
	// staleness is how long past its deadline a picture is kept for a user who has fallen behind.
	staleness = time.Second
	// pause is a wait for a picture after which the last is sent again, if the receiver needs it.
	pause = 500 * time.Millisecond
	// mostQueued is several of the largest blocks. Packets beyond it are lost.
	mostQueued = 4 * xlayer.MaxBlock
	// rounding is the rounding in a count of bytes.
	rounding = 1e-6
)

// capture is a picture that waits to be coded. The users share its pixels.
type capture struct {
	picture       *image.YCbCr
	captured, due time.Duration
}

// queued is a datagram that waits for its airtime.
type queued struct {
	data  []byte
	bytes int // on the air
	due   time.Duration
}

// user is one receiver's side of the station.
//
// A slice goes on the air as soon as it is chosen, but the sender writes a frame's packets only
// once all are. So airtime buys credit, and the packets leave against it.
type user struct {
	sender   *sender.Sender
	channel  channel
	observed observed
	scheduling
	// header is the bytes on the air for each packet, beyond its payload.
	header int

	// part is the user's fraction of the time, and share the airtime that it gives a frame.
	part  float64
	share xlayer.Seconds

	// newest is the last picture taken.
	newest  capture
	waiting []capture
	queue   []queued
	// credit is the bytes sent on the air for packets that have not left, and owed what those
	// packets and the slices chosen so far still need.
	credit, owed float64
	codec        proto.Codec
	ending       bool

	airtime       xlayer.Seconds
	carried       float64
	late, dropped int64
}

func newUser(config sender.Config, c channel, rateCurve *xlayer.Policy, users, trials, wrapping int) (*user, error) {
	u := &user{channel: c, part: 1 / float64(users), header: compressedHeader + wrapping}
	u.rateCurve, u.share = rateCurve, seconds(config.Format.Interval())/xlayer.Seconds(users)
	u.observed = newObserved(&c, u.share/slicesPerFrame)
	// Pinning a rate turns congestion control off. Each frame's budget then comes from Describe.
	const leastRate = 20_000
	config.Rate, config.MaxRate, config.Paths = max(int(c.rates[strong]), leastRate), 0, 1
	rows := (config.Format.Height + 15) / 16
	config.Scheduler, u.sliceRows, u.trials = u, (rows+slicesPerFrame-1)/slicesPerFrame, trials
	var err error
	u.sender, err = sender.New(config)
	return u, err
}

func (u *user) take(next capture, now time.Duration) {
	for len(u.waiting) > 0 && now-u.waiting[0].due > staleness {
		u.waiting = slices.Delete(u.waiting, 0, 1)
		u.dropped++
	}
	if u.newest.picture != nil {
		next.captured = max(next.captured, u.newest.captured+1)
	}
	u.newest, u.waiting = next, append(u.waiting, next)
}

// repeat mends the picture, or gives a new viewer one, while the source pauses.
func (u *user) repeat(hold, now time.Duration) {
	if u.newest.picture == nil || now-u.newest.captured <= pause || u.ending || u.busy() {
		return
	}
	// A receiver that has heard nothing cannot ask.
	if u.sender.Stale(now) || !u.sender.Stats().Connected {
		u.take(capture{u.newest.picture, now, now + hold}, now)
	}
}

// ready says that the next thing to do is to encode a picture.
func (u *user) ready() bool { return u.frame == nil && len(u.waiting) > 0 }

func (u *user) busy() bool { return u.frame != nil || len(u.waiting)+len(u.queue) > 0 }

// backlog is the airtime that the pictures in hand will take.
func (u *user) backlog() xlayer.Seconds {
	return u.unfinished() + u.share*xlayer.Seconds(len(u.waiting))
}

func (u *user) unfinished() xlayer.Seconds {
	airtime := xlayer.Seconds(u.channel.rate().Seconds(u.owed))
	if u.frame != nil && !u.frame.chosen() {
		return max(airtime, u.frame.left)
	}
	return airtime
}

func (u *user) claim(now time.Duration) xlayer.Claim {
	claim := xlayer.Claim{Strength: float64(u.channel.rate() / u.channel.rates[strong])}
	switch {
	case len(u.queue) > 0 && u.owed > 0:
		claim.Airtime, claim.Due = xlayer.Seconds(u.channel.rate().Seconds(u.owed)), seconds(u.queue[0].due-now)
	case u.frame != nil:
		claim.Airtime, claim.Due = max(u.unfinished(), instant), seconds(u.frame.due-now)
	case len(u.waiting) > 0:
		claim.Airtime, claim.Due = u.share, seconds(u.waiting[0].due-now)
	}
	return claim
}

// serve gives the user the channel for a time, and returns what is left of that. It stops at the end of a frame.
func (u *user) serve(left xlayer.Seconds, now time.Duration) (xlayer.Seconds, error) {
	for {
		var err error
		switch {
		case u.owed <= 0 && u.frame != nil && u.frame.chosen():
			err = u.commit(now)
		case left <= 0:
			return 0, nil
		case u.owed > 0:
			left -= u.transmit(left)
		case u.frame != nil:
			u.owed += float64(u.choose(now))
		default:
			return left, nil
		}
		if err != nil {
			return left, err
		}
	}
}

// transmit sends what is owed for at most this long, and returns the time taken.
func (u *user) transmit(most xlayer.Seconds) xlayer.Seconds {
	rate := u.channel.rate()
	airtime, bytes := xlayer.Seconds(rate.Seconds(u.owed)), u.owed
	if airtime > most {
		airtime, bytes = most, float64(most)*rate.Bytes(time.Second)
	}
	u.owed, u.credit = u.owed-bytes, u.credit+bytes
	u.airtime, u.carried = u.airtime+airtime, u.carried+bytes
	if u.frame != nil {
		u.frame.left -= airtime
	}
	u.slice.airtime += airtime
	return airtime
}

// commit has the sender write the frame whose slices have all been sent.
func (u *user) commit(now time.Duration) error {
	f := u.frame
	u.frame = nil
	if err := f.send(); err != nil {
		return err
	}
	if f.bytes > 0 && now > f.due {
		u.late++
	}
	// The packets take the place of the slices, and bring what those left out, such as parameter sets.
	u.owed -= float64(f.bytes)
	u.collect(now)
	if u.owed < 0 {
		u.credit, u.owed = u.credit+u.owed, 0
	}
	return nil
}

// collect queues what the sender has to send.
func (u *user) collect(now time.Duration) {
	if u.ending && u.frame == nil && len(u.waiting) == 0 {
		u.sender.End(now)
	}
	for packet, ok := u.sender.Poll(now); ok; packet, ok = u.sender.Poll(now) {
		if parsed, err := u.codec.Parse(packet.Data); err == nil && len(u.queue) < mostQueued {
			bytes := u.header + len(parsed.Payload)
			u.queue = append(u.queue, queued{slices.Clone(packet.Data), bytes, now + unplannedDeadline})
			u.owed += float64(bytes)
		}
	}
}

// release returns a packet whose airtime has been served.
func (u *user) release() ([]byte, bool) {
	if len(u.queue) == 0 || u.credit < float64(u.queue[0].bytes)-rounding && u.owed > 0 {
		return nil, false
	}
	head := u.queue[0]
	u.queue, u.credit = slices.Delete(u.queue, 0, 1), u.credit-float64(head.bytes)
	return head.data, true
}
