package scenario

import (
	"hash/crc32"
	"runtime"
	"slices"
	"testing"
	"time"

	"tightrope/proto"
	"tightrope/receiver"
	"tightrope/sender"
)

// threaded is tall enough for three threads, which cut it after every sixth row of macroblocks.
var threaded = sender.Config{Format: format(64, 288, 30), Rate: 400_000, Threads: 3}

// The story holds the sender to the receiver's pixels. Slow frames make it take up its threads.
func TestThreadsSendTheSameBytesOnAnyNumberOfCores(t *testing.T) {
	run := func(cores int) (sum uint32) {
		defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(cores))
		config := threaded
		config.Effort, config.Latency = new(2), 60*ms
		s := begin(t, config, link(0.08))
		s.drop = func(p *proto.Packet) bool {
			return p.Frame == 45 && p.Index == 0 || p.Frame == 45 && p.Kind != proto.Media
		}
		forward, shared := s.Forward, 0
		s.Forward = func(packet sender.Packet, now time.Duration) bool {
			sum = crc32.Update(sum, crc32.IEEETable, packet.Data)
			return forward(packet, now)
		}
		s.watch = func(frame *receiver.Frame) {
			if frame.Key && len(frame.Slices) == 3 {
				shared++
			}
		}
		for frame := range 90 {
			if s.runFor(s.Interval); frame == 60 {
				s.Receiver.RequestKey()
			}
			s.Sender.Spent(30 * ms)
		}
		if damaged := count(s.since(second), func(f shown) bool { return f.damaged }); shared == 0 || damaged == 0 || len(s.confirmed) < 60 {
			t.Errorf("%d key frames in three slices, %d damaged frames, %d confirmed", shared, damaged, len(s.confirmed))
		}
		return sum
	}
	if one, four := run(1), run(4); one != four {
		t.Errorf("the packets sum to %x on one core and %x on four", one, four)
	}
}

func TestAReceiverThatDoesNotTakeIndependentSlicesGetsNone(t *testing.T) {
	for _, takes := range []bool{false, true} {
		s := begin(t, threaded, link(0))
		s.Backward = func(feedback receiver.Feedback, _ time.Duration) bool {
			var report proto.Feedback
			check(t, report.Unmarshal(feedback.Data))
			report.IndependentSlices = report.IndependentSlices && takes
			copy(feedback.Data, report.Append(nil, len(feedback.Data)+proto.LeastMTU))
			return true
		}
		var counts []int
		s.watch = func(frame *receiver.Frame) { counts = append(counts, len(frame.Slices)) }
		for range 45 {
			s.runFor(s.Interval)
			s.Sender.Spent(30 * ms)
		}
		if shared := slices.Max(counts) > 1; shared != takes {
			t.Errorf("with the flag %v, frames had these slices: %v", takes, counts)
		}
	}
}
