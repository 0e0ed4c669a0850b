package transport

import (
	"testing"
	"time"

	"tightrope/internal/media"
)

// The clocks agree and both ways take 25 ms, so any offset is an error. One above zero makes pictures late.
func TestTheClocksAreComparedRightWhateverTheWayBackDoes(t *testing.T) {
	const delay, narrow, wide = 25 * ms, media.Bitrate(32_000), media.Bitrate(1e9)
	for name, c := range map[string]struct {
		before, after media.Bitrate
		// growing is a delay that grows for a second and passes for a queue, and waited a queue on the way there.
		growing, waited, most time.Duration
	}{
		"narrow":                      {narrow, narrow, 0, 0, 4 * ms},
		"it widens":                   {narrow, wide, 0, 0, 4 * ms},
		"it widens, beside a queue":   {narrow, wide, 0, 30 * ms, 4 * ms},
		"it only seemed to be narrow": {wide, wide, 200 * ms, 0, 7 * ms},
	} {
		r := newReports()
		free, pause := time.Duration(0), 35*ms
		for clock := time.Second; clock < 14*time.Second; clock += pause {
			rate, bytes, there := c.before, 200, delay
			if clock == time.Second {
				bytes = 60
			} else if clock > 8*time.Second {
				rate, there = c.after, delay+c.waited
			}
			free = max(free, clock) + rate.Time(float64(bytes))
			now := free + delay
			if clock/time.Second == 3 {
				now += time.Duration(float64(c.growing) * (clock % time.Second).Seconds())
			}
			r.onReport(bytes, clock, 0, now)
			r.onTrip(there, there-delay, there+now-clock, bytes, now)
			if r.limit > 0 {
				pause = r.limit.Time(200)
			}
		}
		if r.limit == 0 || r.offset.Abs() > c.most {
			t.Errorf("%s: the limit is %.0f bit/s, and the offset %v", name, r.limit, r.offset)
		}
	}
}
