package scenario

import (
	"runtime"
	"slices"
	"testing"
	"time"

	"tightrope/proto"
	"tightrope/sender"
)

// meter counts the calls to one function, and what they allocate.
type meter struct{ calls, allocations uint64 }

func (m *meter) measure(call func()) {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	call()
	runtime.ReadMemStats(&after)
	m.calls, m.allocations = m.calls+1, m.allocations+after.Mallocs-before.Mallocs
}

// As with testing.AllocsPerRun, but for calls that only make sense in turn, in a running stream.
// Buffers still grow now and then, and a repair may make parity.
func TestNothingIsAllocatedPerPacket(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	s := begin(t, sender.Config{Format: format(176, 144, 30), Rate: 1_000_000, MTU: 400}, link(0))
	s.config.Study.OnConfirmed = nil
	var send, receive, report, learn, encode, show meter
	var beforeReport uint64
	now, sent := time.Duration(0), 0
	for frame := range 60 {
		if frame == 30 {
			beforeReport = 0
			send, receive, report, learn, encode, show = meter{}, meter{}, meter{}, meter{}, meter{}, meter{}
		}
		encode.measure(func() { check(t, s.Sender.Encode(s.clip.Frame(frame), now, now)) })
		for end := now + s.Interval; now < end; now = min(end, max(now+ms/2, min(s.Sender.Deadline(), s.Receiver.Deadline()))) {
			var data []byte
			resent := s.Sender.Stats().ResentBytes
			send.measure(func() { packet, _ := s.Sender.Poll(now); data = packet.Data })
			if p, err := s.codec.Parse(data); err == nil && p.Kind == proto.Parity && s.Sender.Stats().ResentBytes > resent {
				// The last report was answered with new parity, which needs memory.
				learn.allocations = beforeReport
			}
			if sent += min(len(data), 1); data != nil && sent%20 != 0 {
				data = slices.Clone(data)
				receive.measure(func() { s.Receiver.Receive(data, now) })
			}
			show.measure(func() {
				for ok := true; ok; {
					_, ok = s.Receiver.Next(now)
				}
			})
			report.measure(func() { feedback, _ := s.Receiver.Poll(now); data = feedback.Data })
			if data != nil {
				beforeReport = learn.allocations
				learn.measure(func() { s.Sender.Feedback(0, data, now) })
			}
		}
	}
	t.Logf("for each frame, Encode allocates %d times and Next %d", encode.allocations/30, show.allocations/30)
	for name, m := range map[string]meter{"Sender.Poll": send, "Receiver.Receive": receive, "Receiver.Poll": report, "Sender.Feedback": learn} {
		if t.Logf("%s: %+v", name, m); m.calls < 30 || m.allocations > m.calls/10 {
			t.Errorf("%s allocates %d times in %d calls", name, m.allocations, m.calls)
		}
	}
	if frames := s.Receiver.Stats().Frames; frames < 55 {
		t.Errorf("only %d frames came out", frames)
	}
}
