package sliding

import (
	"bytes"
	"encoding/hex"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"tightrope/proto"
)

func golden() []Frame {
	return []Frame{
		{Number: 7, Timestamp: 1000, Count: 2, SliceRows: 9, Skipped: 1, Payloads: [][]byte{{0x41, 1, 2}, {0x41}}},
		{Number: 10, Timestamp: 10_000, Count: 1, SliceRows: 18, Skipped: 2, Payloads: [][]byte{{0x41, 3}}},
	}
}

// times multiplies in GF(256) by shifts.
func times(a, b byte) (product byte) {
	for ; b > 0; a, b = a<<1^0x1d*(a>>7), b>>1 {
		product ^= a * (b & 1)
	}
	return product
}

func TestParityHasTheDocumentedBytes(t *testing.T) {
	want, _ := hex.DecodeString("01" + "0209012328" + "0000000000")
	for column, shard := range [][]byte{{0, 3, 0x41, 1, 2}, {0, 1, 0x41}, {0, 2, 0x41, 3}} {
		h := uint32(10*65536+5*256+column) * 2654435761
		h = (h ^ h>>15) * 2246822507
		for i, b := range shard {
			want[6+i] ^= times(b, byte(1+(h>>16)%255))
		}
	}
	parity := Parity(golden(), 5)
	if !bytes.Equal(parity, want) {
		t.Errorf("%x, not %x", parity, want)
	}
	first := Window(golden()[1], parity)[0]
	if first.Number != 7 || first.Timestamp != 1000 || first.Count != 2 || first.SliceRows != 9 || first.Skipped != 1 {
		t.Errorf("it tells of %+v", first)
	}
}

func malformed() map[string]string {
	return map[string]string{
		"empty": "", "no sum": "010209012328", "only a length": "0102090123280000", "cut short": "020209012328000000",
		"no packets": "010009012328000000", "no rows": "010200012328000000", "too many packets": "01ff09012328000000",
		"too many frames": "08" + string(bytes.Repeat([]byte("0101000001"), 9)),
	}
}

func TestMalformedParityTellsOfNothing(t *testing.T) {
	for name, text := range malformed() {
		if parity, _ := hex.DecodeString(text); Window(golden()[1], parity) != nil {
			t.Errorf("%s is taken", name)
		}
	}
}

// stream draws frames with parity of both kinds, and returns each parity packet's first frame too.
func stream(t *testing.T, random *rand.Rand) (frames []Frame, oldest []int) {
	for i := range 6 {
		f := Frame{Number: int64(i), Count: uint8(1 + random.IntN(3)), SliceRows: 1}
		for range f.Count {
			payload := make([]byte, 1+random.IntN(100))
			for j := range payload {
				payload[j] = byte(random.Uint32())
			}
			f.Payloads = append(f.Payloads, payload)
		}
		own, err := new(proto.Coder).Parity(f.Payloads, random.IntN(2))
		if err != nil {
			t.Fatal(err)
		}
		f.Payloads = append(f.Payloads, own...)
		frames, oldest = append(frames, f), append(oldest, max(0, i-random.IntN(4)))
		for index := range random.IntN(3) {
			frames[i].Sliding = append(frames[i].Sliding, Parity(frames[oldest[i]:], index))
		}
	}
	return frames, oldest
}

// matched is the most of the losses that can each have an equation of their own.
func matched(losses []Packet, equations [][2]int) (most int) {
	for _, p := range losses {
		// The losses are in order, so the equation that ends first is the one to use.
		if i := slices.IndexFunc(equations, func(e [2]int) bool { return e[0] <= p.Frame && p.Frame <= e[1] }); i >= 0 {
			equations, most = slices.Delete(slices.Clone(equations), i, i+1), most+1
		}
	}
	return most
}

// lose drops a quarter of the packets. It lists the source packets among those, and the frames under each parity packet that is left.
func lose(whole []Frame, oldest []int, random *rand.Rand) (frames []Frame, lost []Packet, equations [][2]int) {
	for i, f := range whole {
		f.Payloads, f.Sliding = slices.Clone(f.Payloads), slices.Clone(f.Sliding)
		for index := range f.Payloads {
			switch gone, source := random.IntN(4) == 0, index < int(f.Count); {
			case gone && source:
				f.Payloads[index], lost = nil, append(lost, Packet{i, index})
			case gone:
				f.Payloads[index] = nil
			case !source:
				equations = append(equations, [2]int{i, i})
			}
		}
		for index := range f.Sliding {
			if random.IntN(4) == 0 {
				f.Sliding[index] = nil
			} else {
				equations = append(equations, [2]int{oldest[i], i})
			}
		}
		frames = append(frames, f)
	}
	return frames, lost, equations
}

func TestWhatTheEquationsDetermineIsRebuilt(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	var determined, missed int
	for range 2000 {
		whole, oldest := stream(t, random)
		frames, lost, equations := lose(whole, oldest, random)
		found := map[Packet]bool{}
		err := Rebuild(frames, 1, func(p Packet, payload []byte) {
			if found[p] = true; p.Frame < 1 || !bytes.Equal(payload, whole[p.Frame].Payloads[p.Index]) {
				t.Fatalf("%v is rebuilt as %x", p, payload)
			}
		})
		if err != nil {
			t.Fatal(err)
		}
		for i, p := range lost {
			// A loss is determined if no largest matching does without it.
			if p.Frame >= 1 && matched(slices.Delete(slices.Clone(lost), i, i+1), equations) < matched(lost, equations) {
				if determined++; !found[p] {
					missed++
				}
			}
		}
	}
	if determined < 2000 || missed > determined/100 {
		t.Errorf("%d of %d packets were not rebuilt", missed, determined)
	}
}

func TestParityOfOtherPacketsIsRefused(t *testing.T) {
	frames := golden()
	frames[1].Sliding = [][]byte{Parity(frames, 0)}
	frames[0].Payloads[0], frames[1].Payloads[0] = nil, []byte{0x41, 3, 4}
	frames[1].Sliding[0][6]++
	if err := Rebuild(frames, 0, func(p Packet, _ []byte) { t.Errorf("%v is rebuilt", p) }); !errors.Is(err, ErrInconsistent) {
		t.Errorf("the error is %v", err)
	}
}

func FuzzRebuild(f *testing.F) {
	f.Add(Parity(golden(), 0), Parity(golden(), 1), []byte{1, 2, 3}, byte(3))
	for _, text := range malformed() {
		parity, _ := hex.DecodeString(text)
		f.Add(parity, parity, parity, byte(1))
	}
	f.Fuzz(func(t *testing.T, first, second, own []byte, losses byte) {
		frames := golden()
		frames[0].Payloads, frames[1].Sliding = append(frames[0].Payloads, own), [][]byte{first, second}
		for i, p := range []Packet{{0, 0}, {0, 1}, {1, 0}} {
			if losses>>i&1 == 1 {
				frames[p.Frame].Payloads[p.Index] = nil
			}
		}
		_ = Rebuild(frames, 0, func(p Packet, payload []byte) {
			if frames[p.Frame].Payloads[p.Index] != nil || len(payload) == 0 || len(payload) > max(len(first), len(second), len(own)) {
				t.Errorf("%v is rebuilt as %x", p, payload)
			}
		})
	})
}
