package transport

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"tightrope/internal/session/sliding"
	"tightrope/proto"
	"tightrope/sender/internal/job"
)

// commitSpanning commits frames of three packets, each with the parity that plan returns for a span of four.
func commitSpanning(t *testing.T, frames int, plan func() int) (tr *Transport, planned []int) {
	t.Helper()
	tr = New(config())
	tr.takesSliding = true
	for frame := range int64(frames) {
		now := time.Duration(frame+1) * interval
		brief := tr.Brief(frame, interval, 0, now, now)
		planned = append(planned, plan())
		block := job.Block{
			SliceRows: 4, Payload: 100, Span: 4, Parity: slices.Repeat([]job.Route{{Paths: 1}}, planned[frame]),
			Slices: []job.Slice{{NAL: append([]byte{0x41, byte(frame)}, make([]byte, 250)...), Route: job.Route{Paths: 1}}},
		}
		if err := tr.Commit(&brief, job.Result{Blocks: []job.Block{block}}, now, now); err != nil {
			t.Fatal(err)
		}
	}
	return tr, planned
}

func parityAfter(blocks []*block, covering int64) (count int) {
	for _, b := range blocks {
		if b.trailer != nil && b.oldest <= covering {
			count += len(b.trailer.packets)
		}
	}
	return count
}

func TestEachFrameGetsItsParityWithinItsSpanAndSharesIt(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	tr, planned := commitSpanning(t, 200, func() int { return random.IntN(7) })
	for i, want := range planned[:197] {
		if got := parityAfter(tr.open[i:i+4], int64(i)); got < want {
			t.Errorf("frame %d has %d parity packets, not %d", i, got, want)
		}
	}
	for want := 1; want < 9; want++ {
		if tr, _ := commitSpanning(t, 100, func() int { return want }); parityAfter(tr.open, 100) > 25*want+want/2 {
			t.Errorf("%d for every four frames took %d in a hundred", want, parityAfter(tr.open, 100))
		}
	}
}

// deliver draws the fate of a block's packets, and returns those that arrive.
func deliver(b *block, random *rand.Rand) (payloads [][]byte) {
	if b == nil {
		return nil
	}
	payloads = slices.Clone(b.payloads)
	for index := range payloads {
		if random.IntN(7) == 0 {
			b.onLost(index)
			payloads[index] = nil
		} else {
			b.onArrived(index, true)
		}
	}
	return payloads
}

func TestTheSenderKnowsWhatSlidingParityMends(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	var damaged, hopeful, fearful int
	for range 200 {
		tr, _ := commitSpanning(t, 12, func() int { return 3 })
		var frames []sliding.Frame
		for _, b := range tr.open {
			frames = append(frames, sliding.Frame{Number: b.frame, Count: uint8(b.count), Payloads: deliver(b, random), Sliding: deliver(b.trailer, random)})
		}
		for i, b := range tr.open[:8] {
			missing, _ := b.ownState()
			if missing == 0 {
				continue
			}
			// It is due once its own span is over.
			err := sliding.Rebuild(frames[:i+4], 0, func(p sliding.Packet, _ []byte) {
				if p.Frame == i {
					missing--
				}
			})
			if err != nil {
				t.Fatal(err)
			}
			switch short, _ := b.state(); {
			case short == 0 && missing > 0:
				hopeful++
			case short > 0 && missing == 0:
				fearful++
			}
			damaged++
		}
	}
	if damaged < 400 || hopeful > damaged/50 || fearful > damaged/20 {
		t.Errorf("of %d frames with losses, %d were wrongly taken for whole and %d for short", damaged, hopeful, fearful)
	}
}

func TestPacketsOfEverySizeOnTheMenuAreCoveredWithinTheMTU(t *testing.T) {
	tr := New(config())
	tr.takesSliding = true
	limit, route := config().MTU-proto.MaxHeader-sliding.Header(longestSpan), job.Route{Paths: 1}
	for frame := range int64(30) {
		now := time.Duration(frame+1) * time.Second / 2
		brief := tr.Brief(frame, time.Second/2, 0, now, now)
		nal := append([]byte{0x41}, make([]byte, 2*limit-25+int(frame))...)
		block := job.Block{SliceRows: 4, Payload: limit, Span: longestSpan, Parity: slices.Repeat([]job.Route{route}, longestSpan), Slices: []job.Slice{{NAL: nal, Route: route}}}
		if err := tr.Commit(&brief, job.Result{Blocks: []job.Block{block}}, now, now); err != nil {
			t.Fatal(err)
		}
		trailer := tr.open[len(tr.open)-1].trailer
		if trailer == nil {
			t.Fatalf("a slice of %d bytes has no parity", len(nal))
		}
		longest := proto.Packet{Kind: proto.Sliding, Link: 1, HasInfo: true, Info: proto.Info{Timed: true}, Payload: trailer.payloads[0]}
		if datagram, err := new(proto.Codec).Append(nil, &longest); err != nil || len(datagram) > config().MTU {
			t.Errorf("%d bytes, %v", len(datagram), err)
		}
	}
}
