package scenario

import (
	"flag"
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"tightrope/internal/media"
	"tightrope/netem"
	"tightrope/proto"
	"tightrope/receiver"
	"tightrope/sender"
)

var driftHours = flag.Float64("drift.hours", 0.05, "how long sound and picture run on drifting clocks")

// ear is a story's sound: a quiet tone, with a loud beep as each second of the world's time begins.
type ear struct {
	*story
	heard []heard
	// beeps has the Time at which each was heard to start, and the world's time at which that was played.
	beeps []heard
	loud  bool
}

type heard struct {
	time, at  time.Duration
	concealed bool
}

// listen gives the story a sound card whose clock runs this many times too fast, and an even receiver.
func listen(t *testing.T, config sender.Config, path netem.Config, fast float64) *ear {
	config.Channels = max(config.Channels, 1)
	e := &ear{story: begin(t, config, path)}
	e.even = true
	e.startReceiver()
	const chunk = media.SampleRate / 100
	samples, took := make([]int16, chunk*config.Channels), time.Duration(float64(10*ms)/fast)
	e.Sound = func() ([]int16, time.Duration) {
		for i := range samples {
			at := (e.NextSound + took*time.Duration(i/config.Channels)/chunk) % second
			level := 1000.0
			if at < 100*ms {
				level = 16000
			}
			samples[i] = int16(level * math.Sin(2*math.Pi*500*at.Seconds()))
		}
		return samples, took
	}
	e.OnSound = func(sound *receiver.Sound, now time.Duration) {
		if n := len(e.heard); n > 0 && sound.Time < e.heard[n-1].time+media.SoundBlock || len(sound.Samples) != media.BlockSamples*sound.Channels {
			t.Fatalf("a block of %d samples at %v, after %v", len(sound.Samples), sound.Time, e.heard[n-1].time)
		}
		e.heard = append(e.heard, heard{sound.Time, now, sound.Concealed})
		first := slices.IndexFunc(sound.Samples, func(s int16) bool { return s > 7000 })
		if into := media.SampleTime(int64(first / sound.Channels)); first >= 0 && !e.loud {
			e.beeps = append(e.beeps, heard{time: sound.Time + into, at: now + into})
		}
		e.loud = first >= 0
	}
	return e
}

// missing is the share of a span of the stream's Time that was not heard as it was sent.
func (e *ear) missing(from, to time.Duration) float64 {
	real := 0
	for _, h := range e.heard {
		if h.time >= from && h.time < to && !h.concealed {
			real++
		}
	}
	return 1 - float64(real)/float64((to-from)/media.SoundBlock)
}

// expectInStep runs on for a beep, and compares it with the picture that was captured as it began.
func (e *ear) expectInStep() {
	e.t.Helper()
	from := e.Now
	e.runFor(3 * second)
	beep := e.beeps[len(e.beeps)-1]
	index := slices.IndexFunc(e.since(from), func(f shown) bool { return (f.captured+ms)%second < 2*ms && (f.at-beep.at).Abs() < second/2 })
	if index < 0 {
		e.t.Fatalf("no picture goes with the beep at %v", beep.at)
	}
	if f := e.since(from)[index]; (f.time-beep.time).Abs() > 5*ms || (f.at-beep.at).Abs() > 20*ms {
		e.t.Fatalf("the beep has Time %v and was played at %v; its picture has %v and %v", beep.time, beep.at, f.time, f.at)
	}
}

func bursty(rate int, delay time.Duration, loss, burst float64) netem.Config {
	back := netem.Impairments{Delay: delay, Loss: loss, Burst: burst}
	forward := back
	forward.Rate = rate
	return netem.Config{Forward: forward, Reverse: back, Seed: *seed}
}

func TestSoundGetsThroughAtACostThatSuitsTheLink(t *testing.T) {
	for name, c := range map[string]struct {
		path                 netem.Config
		latency              time.Duration
		mostMissing, mostUse float64
	}{
		"clean":                 {bursty(1_000_000, 20*ms, 0, 0), 150 * ms, 0, 0.1},
		"bursts":                {bursty(600_000, 40*ms, 0.1, 3), 200 * ms, 0.006, 0.25},
		"no time for resends":   {bursty(600_000, 90*ms, 0.1, 3), 200 * ms, 0.012, 0.25},
		"narrow":                {bursty(250_000, 40*ms, 0.1, 3), 200 * ms, 0.012, 0.45},
		"time for many resends": {bursty(600_000, 40*ms, 0.2, 3), second, 0, 0.22},
	} {
		t.Run(name, func(t *testing.T) {
			const length = 40 * second
			e := listen(t, sender.Config{Format: format(176, 144, 25), Latency: c.latency}, c.path, 1)
			e.runFor(length + c.latency)
			missing := e.missing(2*second, length)
			use := float64(8*e.Sender.Stats().SoundBytes) / length.Seconds() / float64(c.path.Forward.Rate)
			if t.Logf("%.2f%% missing, at %.0f%% of the link", 100*missing, 100*use); missing > c.mostMissing || use > c.mostUse {
				t.Fail()
			}
		})
	}
}

func TestSoundGoesOnWhenThePictureCannot(t *testing.T) {
	for _, rate := range []int{25_000, 28_000} {
		t.Run(fmt.Sprint(rate), func(t *testing.T) { narrowTo(t, rate) })
	}
}

func narrowTo(t *testing.T, rate int) {
	e := listen(t, sender.Config{Format: format(352, 288, 25), Latency: 400 * ms}, bursty(500_000, 20*ms, 0, 0), 1)
	e.runFor(3 * second)
	e.reconfigure(func(c *netem.Config) { c.Forward.Rate = rate })
	e.runFor(15 * second)
	if missing, sent := e.missing(8*second, 17*second), count(e.since(8*second), func(f shown) bool { return f.sent }); missing > 0.02 || sent > 100 {
		t.Errorf("%.1f%% of the sound is missing, beside %d pictures", 100*missing, sent)
	}
	e.reconfigure(func(c *netem.Config) { c.Forward.Rate = 500_000 })
	e.runFor(15 * second)
	e.expectInStep()
}

func TestSoundStaysInStepThroughTrouble(t *testing.T) {
	config := sender.Config{Format: format(96, 64, 25), Channels: 2}
	for name, trouble := range map[string]func(*ear){
		"a blackout": func(e *ear) {
			e.reconfigure(func(c *netem.Config) {
				c.Forward.Blackouts = []netem.Blackout{{Start: e.Now, Length: 3 * second}}
				c.Reverse.Blackouts = c.Forward.Blackouts
			})
		},
		"a new sender":   func(e *ear) { e.startSender(config) },
		"a new receiver": func(e *ear) { e.startReceiver(); e.heard = nil },
		"a microphone that drops half a second": func(e *ear) {
			sound := e.Sound
			e.Sound = nil
			e.runFor(517 * ms)
			e.Sound = func() ([]int16, time.Duration) {
				e.Sound, e.NextSound = sound, e.Now
				return sound()
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			e := listen(t, config, link(0), 1)
			e.expectInStep()
			trouble(e)
			e.runFor(4 * second)
			e.expectInStep()
		})
	}
}

func TestSoundAndPictureStayInStepOnDriftingClocks(t *testing.T) {
	length := time.Duration(*driftHours * float64(time.Hour))
	for _, ppm := range []float64{200e-6, -200e-6} {
		t.Run(fmt.Sprint(ppm), func(t *testing.T) {
			t.Parallel()
			e := listen(t, sender.Config{Format: format(16, 16, 5), Rate: 100_000, Latency: 400 * ms}, link(0), 1+ppm)
			e.ReceiverClock = func(now time.Duration) time.Duration { return now - time.Duration(float64(now)*ppm) }
			e.runFor(length)
			e.expectInStep()
			last, beep := e.shown[len(e.shown)-1], e.beeps[len(e.beeps)-1]
			t.Logf("after %v the beep is %v off its second, and the latency is %v", length, (beep.time+second/2)%second-second/2, last.at-last.captured)
			if missing := e.missing(second, length); missing > 0 || last.at-last.captured > 200*ms {
				t.Errorf("%.3f%% of the sound is missing", 100*missing)
			}
		})
	}
}

func TestTheLastSoundIsHeardBeforeTheEnd(t *testing.T) {
	e := listen(t, sender.Config{Format: format(96, 64, 25), Latency: 400 * ms}, link(0.1), 1)
	e.runFor(3 * second)
	e.end()
	if missing := e.missing(second, 2960*ms); missing > 0 {
		t.Errorf("%.1f%% of the sound is missing", 100*missing)
	}
}

func TestAReceiverThatPlaysNoSoundIsSentNone(t *testing.T) {
	e := listen(t, sender.Config{}, link(0), 1)
	e.OnSound = nil
	e.runFor(second)
	e.drop = func(p *proto.Packet) bool {
		if p.Kind == proto.Heartbeat && len(proto.ParseSound(nil, p.Payload)) > 0 {
			t.Fatalf("sound is still sent at %v", e.Now)
		}
		return false
	}
	e.expectSteady(second)
}
