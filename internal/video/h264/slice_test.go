package h264

import (
	"bytes"
	"errors"
	"image"
	"slices"
	"testing"
)

func sliceWriter(baseline bool) *Writer {
	return &Writer{Params: Params{Width: 32, Height: 48, Baseline: baseline, References: 4, FrameNumBits: 8, InitialQP: 23}}
}

func sampleSlices(p *Params) []Slice {
	// Black is all zeros, and so full of what must be escaped.
	black := image.NewYCbCr(image.Rect(0, 0, 32, 48), image.YCbCrSubsampleRatio420)
	older, half := p.MovedSlice(1, 1, []Vector{{4, -8}, {-400, 0}}), p.RawSlice(2, 1, black)
	older.Distance, older.QP, older.deblocking, half.HalfSize, half.deblocking = 4, MaxQP, everywhere, true, inside
	return []Slice{p.SkipSlice(0, 3), older, p.RawSlice(0, 1, black), half}
}

func sameHeader(a, b *Slice) bool {
	return a.FirstMB == b.FirstMB && a.Distance == b.Distance && a.QP == b.QP && a.HalfSize == b.HalfSize && a.deblocking == b.deblocking
}

func TestSlicesComeBackAsWritten(t *testing.T) {
	for _, baseline := range []bool{false, true} {
		w := sliceWriter(baseline)
		for i, s := range sampleSlices(&w.Params) {
			at := Place{Number: 300}
			nal := w.AppendSlice(nil, &s, at)
			read, err := w.Params.ParseSlice(nal)
			if err != nil || !sameHeader(&read, &s) || !bytes.Equal(w.AppendSlice(nil, &read, at), nal) {
				t.Errorf("baseline %v: slice %d comes back as %+v, %v", baseline, i, read, err)
			}
		}
	}
}

// A longer header moves CAVLC's macroblocks off their bit positions.
func TestAParsedSliceTakesAnotherPlaceAndReference(t *testing.T) {
	for _, baseline := range []bool{false, true} {
		w := sliceWriter(baseline)
		s := sampleSlices(&w.Params)[1]
		read, err := w.Params.ParseSlice(w.AppendSlice(nil, &s, Place{Number: 1}))
		if err != nil {
			t.Fatal(err)
		}
		for distance := 1; distance <= 4; distance++ {
			s.Distance, read.Distance = distance, distance
			if at := (Place{Number: 77}); !bytes.Equal(w.AppendSlice(nil, &read, at), w.AppendSlice(nil, &s, at)) {
				t.Errorf("baseline %v: it differs at distance %d", baseline, distance)
			}
		}
	}
}

func badSlices(baseline bool) map[string][]byte {
	w := sliceWriter(baseline)
	with := func(at Place, change func(*Slice)) []byte {
		s := w.Params.SkipSlice(0, 1)
		change(&s)
		return w.AppendSlice(nil, &s, at)
	}
	return map[string][]byte{
		"empty":                   nil,
		"a parameter set":         w.Params.PPS(),
		"cut in the header":       with(Place{}, func(*Slice) {})[:2],
		"below the picture":       with(Place{}, func(s *Slice) { s.FirstMB = 6 }),
		"too far back":            with(Place{}, func(s *Slice) { s.Distance = 5 }),
		"QP 52":                   with(Place{}, func(s *Slice) { s.QP = 52 }),
		"QP -1":                   with(Place{}, func(s *Slice) { s.QP = -1 }),
		"an inter slice in a key": with(Place{IDR: true}, func(*Slice) {}),
		"an inter half-size one":  with(Place{}, func(s *Slice) { s.HalfSize = true }),
		"no macroblocks":          with(Place{}, func(s *Slice) { s.data = []byte{0x80} }),
		"a B slice":               {0x61, 0b1010_1000, 0, 0xff, 0xff},
	}
}

func TestBadSlicesAreRefused(t *testing.T) {
	for _, baseline := range []bool{false, true} {
		for name, nal := range badSlices(baseline) {
			if _, err := sliceWriter(baseline).Params.ParseSlice(nal); !errors.Is(err, ErrUnsupported) {
				t.Errorf("baseline %v, %s: %v", baseline, name, err)
			}
		}
	}
}

// A slice that is accepted goes into the repaired stream as exactly one unit with the same header.
func FuzzParseSlice(f *testing.F) {
	for _, baseline := range []bool{false, true} {
		w := sliceWriter(baseline)
		for _, s := range sampleSlices(&w.Params) {
			f.Add(w.AppendSlice(nil, &s, Place{IDR: s.Distance == 0}), baseline)
		}
		for _, nal := range badSlices(baseline) {
			f.Add(nal, baseline)
		}
	}
	f.Fuzz(func(t *testing.T, nal []byte, baseline bool) {
		w := sliceWriter(baseline)
		s, err := w.Params.ParseSlice(nal)
		if err != nil {
			return
		}
		units := slices.Collect(Units(w.AppendPicture(nil, []Slice{s}, Place{Number: 1})))
		if len(units) != 1 {
			t.Fatalf("it became %d units", len(units))
		}
		if again, err := w.Params.ParseSlice(units[0]); err != nil || !sameHeader(&again, &s) {
			t.Fatalf("%+v comes back as %+v, %v", s, again, err)
		}
	})
}

func TestLayout(t *testing.T) {
	uneven, most := Layout{Rows: 9, SliceRows: 4}, Layout{Rows: MaxSlices, SliceRows: 1}
	if top, rows := uneven.Band(2); top != 8 || rows != 1 || uneven.All() != 0b111 || most.All() != 1<<64-1 {
		t.Errorf("the last band is %d from %d, and the sets are %b and %b", rows, top, uneven.All(), most.All())
	}
}

func TestConcealingVectors(t *testing.T) {
	for name, c := range map[string]struct {
		above    [3]Vector
		distance int
		want     []Vector // for the middle row of three
	}{
		"the median, in whole pixels": {[3]Vector{{5, 0}, {9, -7}, {-90, -9}}, 1, []Vector{{4, 0}, {4, -8}, {-92, -8}}},
		"intra counts as still":       {[3]Vector{NoVector, {8, 8}, NoVector}, 1, []Vector{{}, {}, {}}},
		"one picture's share":         {[3]Vector{{32, 16}, {32, 16}, {32, 16}}, 4, []Vector{{8, 4}, {8, 4}, {0, 4}}},
		"inside the picture":          {[3]Vector{{-999, 999}, {-999, 999}, {-999, 999}}, 1, []Vector{{0, 64}, {-64, 64}, {-128, 64}}},
	} {
		motion := NewMotion(3, 3)
		for column, vector := range c.above {
			motion.Blocks[6+2*column] = vector
		}
		if got := motion.Concealing(1, 1, c.distance); !slices.Equal(got, c.want) {
			t.Errorf("%s: %v", name, got)
		}
	}
}
