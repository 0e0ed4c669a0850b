package sim

import (
	"maps"
	"testing"
	"time"

	"tightrope/netem"
	"tightrope/proto"
)

func TestPairedSendersLoseTheSamePacketsWhateverElseTheySend(t *testing.T) {
	const frames, slices, loss = 400, 5, 0.2
	arrivals := func(l *luck, parity int) map[[2]int]bool {
		path, err := netem.NewPath(netem.Config{Forward: netem.Impairments{Loss: loss}, Seed: 1})
		if err != nil {
			t.Fatal(err)
		}
		var codec proto.Codec
		arrived := map[[2]int]bool{}
		for n := range frames * (slices + parity) {
			p := proto.Packet{Kind: proto.Media, Frame: uint16(n / (slices + parity)), Index: uint8(n % (slices + parity)), Count: slices, SliceRows: 1, Payload: []byte{1, 2, 3}}
			if p.Index >= slices {
				p.Kind = proto.Parity
			}
			data, err := codec.Append(nil, &p)
			if err != nil {
				t.Fatal(err)
			}
			path.Send(netem.Packet{Luck: l.of(data), Data: data}, time.Duration(n))
			if _, ok := path.Poll(time.Duration(n)); ok && p.Kind == proto.Media {
				arrived[[2]int{int(p.Frame), int(p.Index)}] = true
			}
		}
		return arrived
	}
	bare, protected := arrivals(&luck{}, 0), arrivals(&luck{}, 2)
	if share := 1 - float64(len(bare))/(frames*slices); !maps.Equal(bare, protected) || share < 0.9*loss || share > 1.1*loss {
		t.Errorf("%d and %d of %d arrive", len(bare), len(protected), frames*slices)
	}
	if maps.Equal(arrivals(nil, 0), arrivals(nil, 2)) {
		t.Error("unpaired senders lose the same packets too")
	}
}
