package downlink_test

import (
	"fmt"
	"hash/crc32"
	"image"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"tightrope/internal/app/downlink"
	"tightrope/internal/app/source"
	"tightrope/internal/lab/sim"
	"tightrope/internal/media"
	"tightrope/internal/session"
	"tightrope/proto"
	"tightrope/sender"
	"tightrope/xlayer"
)

const frames, latency = 30, 300 * time.Millisecond

func noError(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// simulation has a user at each SNR, in deep fades.
func simulation(t testing.TB, sharing xlayer.Sharing, snrs ...xlayer.Decibels) sim.Downlink {
	t.Helper()
	clip, err := sim.LoadClip(t.Context(), "test", source.Options{Size: image.Pt(176, 144), FPS: media.Ratio{Num: 15, Den: 1}, Frames: frames})
	noError(t, err)
	config := downlink.Config{Sender: sender.Config{Format: clip.Format, Latency: latency, Seed: 1}, Sharing: sharing}
	for _, snr := range snrs {
		config.Channels = append(config.Channels, downlink.Channel(snr, downlink.DeepFades))
	}
	return sim.Downlink{Config: config, Clip: clip, Frames: frames}
}

func run(t *testing.T, s sim.Downlink) []sim.Outcome {
	t.Helper()
	outcomes, err := s.Run()
	noError(t, err)
	return outcomes
}

// psnrs has each user's, from a frame on.
func psnrs(outcomes []sim.Outcome, first int) (all []float64) {
	for _, o := range outcomes {
		all = append(all, o.Screen.Score(first, len(o.Screen.MSE)).PSNR)
	}
	return all
}

func TestRateAdaptationAndSchedulingEachHelpEveryUser(t *testing.T) {
	fixed := simulation(t, xlayer.RoundRobin, -4, -4)
	fixed.Config.FixedRate = true
	below := 0.0
	for i, s := range []sim.Downlink{fixed, simulation(t, xlayer.RoundRobin, -4, -4), simulation(t, xlayer.LeastSum, -4, -4)} {
		outcomes := run(t, s)
		got := psnrs(outcomes, 0)
		if slices.Min(got) < below+0.5 {
			t.Errorf("system %d gives %.1f dB, and the one before up to %.1f", i+1, got, below)
		}
		below = slices.Max(got)
		for _, o := range outcomes {
			if o.Received.Frames != frames || o.Received.Damaged > 0 || o.Sent.Misses > 1 || o.Sent.ResentBytes > 0 {
				t.Errorf("system %d sent %+v and received %+v", i+1, o.Sent, o.Received)
			}
		}
	}
}

func TestTheObjectivesWhenUsersDiffer(t *testing.T) {
	const settled = frames / 3
	mse := func(outcomes []sim.Outcome) float64 {
		return outcomes[0].Screen.Score(settled, frames).MSE + outcomes[1].Screen.Score(settled, frames).MSE
	}
	equal, sum := run(t, simulation(t, xlayer.RoundRobin, 4, -9)), run(t, simulation(t, xlayer.LeastSum, 4, -9))
	worst := run(t, simulation(t, xlayer.LeastWorst, 4, -9))
	if mse(sum) >= min(mse(equal), mse(worst)) {
		t.Errorf("the least sum is %.1f, against %.1f at equal time and %.1f for the worst user", mse(sum), mse(equal), mse(worst))
	}
	if helped, before := psnrs(worst, settled), psnrs(sum, settled); slices.Min(helped) <= slices.Min(before) {
		t.Errorf("%.1f dB for the worst user's sake, and %.1f for the sum's", helped, before)
	}
}

// The fades are drawn again here, and the packets counted as they arrive.
func TestNoMoreCrossesThanTheChannelsCarry(t *testing.T) {
	s := simulation(t, xlayer.LeastSum, -2, -2, -2)
	bestSlot := downlink.BestSlots(s.Config)
	var codec proto.Codec
	var slots, crossed, capacity, busiest float64
	s.Deliver = func(packet session.Packet, now time.Duration) bool {
		for ; time.Duration(slots)*downlink.Slot < now; slots++ {
			capacity += bestSlot()
		}
		parsed, err := codec.Parse(packet.Data)
		noError(t, err)
		crossed += float64(downlink.CompressedHeader + len(parsed.Payload))
		busiest = max(busiest, crossed/capacity)
		return true
	}
	paid := int64(0)
	for _, o := range run(t, s) {
		paid += o.Sent.AirBytes
	}
	if busiest > 1+1e-6 || busiest < 0.9 || math.Abs(crossed/float64(paid)-1) > 0.01 {
		t.Errorf("the packets took up to %.3f of the best channel's capacity; %.0f bytes crossed, and %d were paid for", busiest, crossed, paid)
	}
}

func TestTheSameSeedGivesTheSameBytes(t *testing.T) {
	play := func(seed uint64) (stream []byte) {
		s := simulation(t, xlayer.LeastSum, 0, -3)
		s.Frames, s.Config.Sender.Seed = 6, seed
		s.Deliver = func(packet session.Packet, now time.Duration) bool {
			stream = append(fmt.Append(stream, now, packet.Path), packet.Data...)
			return true
		}
		run(t, s)
		return stream
	}
	if first := play(1); !slices.Equal(first, play(1)) || slices.Equal(first, play(2)) {
		t.Error("the packets do not follow the seed")
	}
}

func TestOneUsersTroubleIsMendedAndSparesTheOther(t *testing.T) {
	clean := psnrs(run(t, simulation(t, xlayer.LeastSum, 0, 0)), frames-5)
	random := rand.New(rand.NewPCG(1, 1))
	for name, lost := range map[string]func(now time.Duration) bool{
		"a late start":                func(now time.Duration) bool { return now < 500*time.Millisecond },
		"a blackout":                  func(now time.Duration) bool { return now > 400*time.Millisecond && now < 900*time.Millisecond },
		"5% loss beyond the downlink": func(time.Duration) bool { return random.Float64() < 0.05 },
	} {
		s := simulation(t, xlayer.LeastSum, 0, 0)
		s.Deliver = func(packet session.Packet, now time.Duration) bool { return packet.Path == 0 || !lost(now) }
		outcomes := run(t, s)
		if got := psnrs(outcomes, frames-5); got[0] < clean[0]-1.5 || got[1] < clean[1]-3 || outcomes[0].Received.Damaged > 0 {
			t.Errorf("%s: the last frames have %.1f dB, against %.1f", name, got, clean)
		}
	}
}

func TestALostPictureComesAgainWhileTheSourcePauses(t *testing.T) {
	s := simulation(t, xlayer.LeastSum, 0)
	s.Frames, s.Clip.Format.Rate = 2, media.Ratio{Num: 1, Den: 5}
	s.Deliver = func(_ session.Packet, now time.Duration) bool { return now > 100*time.Millisecond }
	s.Config.Channels[0].Bandwidth *= 100 // so that all of the first picture is in the gap
	if shown := run(t, s)[0].Screen.Shown; len(shown) == 0 || shown[0] > 2*time.Second {
		t.Errorf("pictures came at %v", shown)
	}
}

func TestSlowFadesMakeFewPicturesLate(t *testing.T) {
	for _, sharing := range []xlayer.Sharing{xlayer.LeastSum, xlayer.RoundRobin} {
		s := simulation(t, sharing, -2, -2)
		s.Config.Channels[0].Switch, s.Config.Channels[1].Switch = 0.01, 0.01
		if outcomes := run(t, s); outcomes[0].Sent.Misses+outcomes[1].Sent.Misses > 2*frames/20 {
			t.Errorf("%d and %d pictures were late", outcomes[0].Sent.Misses, outcomes[1].Sent.Misses)
		}
	}
}

// Without feedback every slice must be sent, which this channel cannot carry.
func TestAHopelessChannelHoldsFewPictures(t *testing.T) {
	s := simulation(t, xlayer.LeastSum, -20)
	station, err := downlink.New(s.Config)
	noError(t, err)
	defer station.Close() // in the middle of a frame
	for frame := range 4 * frames {
		now := time.Duration(frame) * s.Clip.Format.Interval()
		noError(t, station.Take(s.Clip.Frame(frame), now, now))
	}
	if held := station.Waiting(0); held > int((latency+downlink.Staleness)/s.Clip.Format.Interval())+1 || station.Stats()[0].Skipped == 0 {
		t.Errorf("%d pictures wait, and %d were skipped", held, station.Stats()[0].Skipped)
	}
}

func TestBadSettingsNameTheirCause(t *testing.T) {
	good := simulation(t, xlayer.LeastSum, 0).Config
	for cause, spoil := range map[string]func(*downlink.Config){
		"0 users":   func(c *downlink.Config) { c.Channels = nil },
		"65 users":  func(c *downlink.Config) { c.Channels = slices.Repeat(c.Channels, downlink.MaxUsers+1) },
		"a latency": func(c *downlink.Config) { c.Sender.Latency = 0 },
		"odd side":  func(c *downlink.Config) { c.Sender.Format.Width++ },
		"user 2's": func(c *downlink.Config) {
			c.Channels = []xlayer.MarkovFading{c.Channels[0], downlink.Channel(-60, downlink.DeepFades)}
		},
		"carries NaN to": func(c *downlink.Config) {
			c.Channels = []xlayer.MarkovFading{downlink.Channel(xlayer.Decibels(math.NaN()), downlink.DeepFades)}
		},
	} {
		config := good
		spoil(&config)
		if _, err := downlink.New(config); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: got %v", cause, err)
		}
	}
}

func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	noError(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// BenchmarkStation is all of the station's work for a frame, encodes included. The bandwidth grows
// with the users, so that each gets the same picture. A linear cost has a flat cpu-ns/user.
func BenchmarkStation(b *testing.B) {
	for _, users := range []int{2, 5, 10, 20} {
		b.Run(fmt.Sprint(users), func(b *testing.B) {
			s := simulation(b, xlayer.LeastSum, make([]xlayer.Decibels, users)...)
			s.Config.Trials = 4 // or twenty users would get fewer
			for i := range s.Config.Channels {
				s.Config.Channels[i].Bandwidth *= float64(users) / 2
			}
			// Real receivers give their feedback once, and it is played back, so that they are not timed.
			type heard struct {
				user int
				data []byte
				at   time.Duration
			}
			var script []heard
			s.Hear = func(user int, data []byte, now time.Duration) {
				script = append(script, heard{user, slices.Clone(data), now})
			}
			outcomes, err := s.Run()
			noError(b, err)
			start := cpuTime(b)
			for b.Loop() {
				station, err := downlink.New(s.Config)
				noError(b, err)
				for frame, rest, now := 0, script, time.Duration(0); len(rest) > 0; now += downlink.Slot {
					for ; len(rest) > 0 && rest[0].at <= now; rest = rest[1:] {
						station.Feedback(rest[0].user, rest[0].data, rest[0].at)
					}
					frame, err = s.Capture(station, frame, now)
					noError(b, err)
					for _, ok := station.Poll(now); ok; {
						_, ok = station.Poll(now)
					}
				}
				if got, want := station.Stats()[0].VideoBytes, outcomes[0].Sent.VideoBytes; got != want {
					b.Fatalf("the replay sent %d bytes, and the simulation %d", got, want)
				}
				station.Close()
			}
			each := float64(cpuTime(b)-start) / float64(b.N*frames)
			b.ReportMetric(each, "cpu-ns/frame")
			b.ReportMetric(each/float64(users), "cpu-ns/user")
		})
	}
}

func TestThreadsDoNotChangeWhatIsSent(t *testing.T) {
	sum := func(threads int) (sum uint32) {
		s := simulation(t, xlayer.LeastSum, 6, 6, 0)
		s.Config.Sender.Threads, s.Frames = threads, 10
		s.Deliver = func(packet session.Packet, _ time.Duration) bool {
			sum = crc32.Update(sum, crc32.IEEETable, packet.Data)
			return true
		}
		_, err := s.Run()
		noError(t, err)
		return sum
	}
	if one, three := sum(1), sum(3); one != three || one == 0 {
		t.Errorf("the packets sum to %x on one thread and %x on three", one, three)
	}
}
