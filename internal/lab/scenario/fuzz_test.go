package scenario

import (
	"slices"
	"testing"
	"time"

	"tightrope/internal/study"
	"tightrope/netem"
	"tightrope/proto"
	"tightrope/receiver"
	"tightrope/sender"
	"tightrope/xlayer"
)

// mutate applies a script to one datagram of a run, and returns those to deliver in its place.
// Each four bytes of the script are a datagram's number, an action, a place and a value.
func mutate(script, datagram []byte, number int) [][]byte {
	const mostSteps = 32
	out := [][]byte{slices.Clone(datagram)}
	for step := range slices.Chunk(script[:min(len(script)&^3, 4*mostSteps)], 4) {
		if int(step[0]%32) != number || len(out[0]) == 0 {
			continue
		}
		switch at := int(step[2]) % len(out[0]); step[1] % 5 {
		case 0:
			out[0][at] = step[3]
		case 1:
			out[0][at%proto.MaxHeader] += step[3]
		case 2:
			out[0] = out[0][:at]
		case 3:
			out[0] = append(out[0], script...)
		default:
			out = append(out, datagram)
		}
	}
	return out
}

// seedScripts hits every byte of the headers, and some of what follows, in a few datagrams each.
func seedScripts(f *testing.F, variants int) {
	for at := range byte(64) {
		f.Add(at%byte(variants), []byte{at % 7, 0, at, 0xff, at%7 + 5, 4, 0, 0, at%7 + 5, 1, at, 1, at%5 + 13, at, 3 * at, 0x80})
	}
}

type timed struct {
	at   time.Duration
	data []byte
}

// taped returns all that a sender writes in some seconds. Without feedback it has a key frame in each.
// Quality layers need feedback, which they get at first.
func taped(t tester, config sender.Config, d time.Duration) (tape []timed) {
	s := begin(t, config, netem.Config{})
	s.Forward = func(packet sender.Packet, now time.Duration) bool {
		tape = append(tape, timed{now, slices.Clone(packet.Data)})
		return config.QualityLayers > 1 && now < second
	}
	s.runFor(d)
	return tape
}

// replay feeds a tape to a new receiver, and returns the checksum of its last picture.
func replay(t tester, tape []timed, script []byte) (last string) {
	r, err := receiver.New(receiver.Config{})
	check(t, err)
	defer r.Close()
	var report proto.Feedback
	for number, packet := range tape {
		if packet.at > second {
			script = nil
		}
		for _, datagram := range mutate(script, packet.data, number) {
			r.Receive(datagram, packet.at)
		}
		for frame, ok := r.Next(packet.at); ok; frame, ok = r.Next(packet.at) {
			last = checksum(frame.Image)
		}
		for feedback, ok := r.Poll(packet.at); ok; feedback, ok = r.Poll(packet.at) {
			check(t, report.Unmarshal(feedback.Data))
		}
		if r.Deadline() <= packet.at {
			t.Fatalf("at %v the receiver would spin on a deadline of %v", packet.at, r.Deadline())
		}
	}
	return last
}

// Whatever is done to the first second of a real stream, the receiver has its exact pictures again
// a few seconds later.
func FuzzReceiver(f *testing.F) {
	var tapes [][]timed
	var clean []string
	for _, config := range []sender.Config{
		{AssumedLoss: 0.2},
		{AssumedLoss: 0.2, Baseline: true, Study: &study.Options{Menu: study.Menu{SliceRows: 1, Trials: 5, Modes: allModes}, Planners: study.Planners{Solve: capricious(1, 0)}}},
		{AssumedLoss: 0.2, Study: &study.Options{Menu: study.Menu{SliceRows: 1, Trials: 5, Modes: allModes}, Planners: study.Planners{Solve: capricious(2, 5)}}},
		{TemporalLayers: 2, QualityLayers: 2},
	} {
		config.Format, config.Rate, config.MTU, config.Latency = format(48, 46, 5), 40_000, 400, 500*ms
		tape := taped(f, config, 5500*ms)
		tapes, clean = append(tapes, tape), append(clean, replay(f, tape, nil))
	}
	seedScripts(f, len(tapes))
	f.Fuzz(func(t *testing.T, variant byte, script []byte) {
		which := int(variant) % len(tapes)
		if last := replay(t, tapes[which], script); last != clean[which] || last == "" {
			t.Fatal("the receiver did not recover")
		}
	})
}

// Whatever is done to the first reports, the sender keeps its MTU and soon gives a picture again.
func FuzzSender(f *testing.F) {
	seedScripts(f, 2)
	f.Add(byte(2), proto.ChannelReport{Kind: uint8(xlayer.MCS), Rate: 200_000, SNR: 15}.Append(nil))
	f.Add(byte(3), proto.ChannelReport{Kind: uint8(xlayer.DiffServ), Rate: 1, HeaderSaving: 255}.Append(nil))
	f.Fuzz(func(t *testing.T, variant byte, script []byte) {
		s := begin(t, sender.Config{Format: format(32, 32, 5), Rate: 60_000 * int(variant%2), MaxRate: 100_000, Latency: 400 * ms}, link(0.05))
		// A false verdict gives a false picture, until the next key frame.
		s.config.Study.OnConfirmed = nil
		number := 0
		s.Backward = func(feedback receiver.Feedback, now time.Duration) bool {
			for _, datagram := range append(mutate(script, feedback.Data, number), script) {
				s.Sender.Feedback(0, datagram, now)
			}
			number++
			return false
		}
		s.runFor(second)
		s.Backward = s.backward
		s.runFor(second)
		s.Receiver.RequestKey()
		s.runFor(2 * second)
		if count(s.since(2*second), func(f shown) bool { return f.sent && !f.damaged && f.psnr > 20 }) == 0 {
			t.Fatalf("the sender did not recover: %+v", s.Sender.Stats())
		}
	})
}
