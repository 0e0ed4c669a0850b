package h264

import (
	"errors"
	"math"
	"testing"
)

var paramsCases = []struct {
	params Params
	level  byte
}{
	{Params{Width: 176, Height: 144, Baseline: true, References: 1, FrameNumBits: 4, InitialQP: 26, RateNum: 15, RateDen: 1}, 31},
	{Params{Width: 70, Height: 50, References: 16, FrameNumBits: 8, InitialQP: 51, ChromaQPOffset: -12, RateNum: 1, RateDen: 3}, 31},
	{Params{
		Width: 1920, Height: 1080, References: 4, FrameNumBits: 16, ChromaQPOffset: 2, Transform8x8: true,
		RateNum: 30000, RateDen: 1001, AspectNum: 4, AspectDen: 3, Primaries: 1, Matrix: 6,
	}, 40},
	{Params{Width: 1280, Height: 720, References: 8, FrameNumBits: 8, RateNum: 60, RateDen: 1}, 40},
	{Params{Width: 4096, Height: 2304, References: 5, FrameNumBits: 8, RateNum: 50, RateDen: 1}, 52},
	// These overflow a 32-bit int, on the way to the level or the SPS.
	{Params{Width: 1280, Height: 720, References: 5, FrameNumBits: 8, RateNum: 10_000_000, RateDen: 333_334}, 31},
	{Params{Width: 1920, Height: 1080, References: 4, FrameNumBits: 8, RateNum: math.MaxInt32, RateDen: math.MaxInt32 / 60}, 42},
	{Params{Width: 1 << 20, Height: 1 << 20, References: 1, FrameNumBits: 8, RateNum: 1, RateDen: 1}, 52},
}

func TestParameterSetsComeBackAsWritten(t *testing.T) {
	for _, c := range paramsCases {
		sps := c.params.SPS()
		if read, err := ParseParams(sps, c.params.PPS()); err != nil || read != c.params || sps[3] != c.level {
			t.Errorf("%+v comes back at level %d as %+v, %v", c.params, sps[3], read, err)
		}
		if most := c.params.MostReferences(); most < c.params.References {
			t.Errorf("%+v may have only %d references", c.params, most)
		}
	}
}

func badParams() map[string][2][]byte {
	high, baseline := paramsCases[2].params, paramsCases[0].params
	with := func(change func(*Params)) [2][]byte {
		p := baseline
		change(&p)
		return [2][]byte{p.SPS(), p.PPS()}
	}
	main := high.SPS()
	main[1] = 77
	return map[string][2][]byte{
		"empty":                       {},
		"swapped":                     {high.PPS(), high.SPS()},
		"an SPS cut short":            {high.SPS()[:12], high.PPS()},
		"a PPS cut short":             {high.SPS(), high.PPS()[:2]},
		"Main profile":                {main, high.PPS()},
		"CABAC in Baseline":           {baseline.SPS(), high.PPS()},
		"a second PPS":                {high.SPS(), high.pps(1, true)},
		"8x8 transforms in Baseline":  with(func(p *Params) { p.Transform8x8 = true }),
		"no references":               with(func(p *Params) { p.References = 0 }),
		"more references than counts": with(func(p *Params) { p.References = 16 }),
		"a 17-bit frame_num":          with(func(p *Params) { p.FrameNumBits = 17 }),
		"a width past any limit":      with(func(p *Params) { p.Width = 1 << 28 }),
		"no frame rate":               with(func(p *Params) { p.RateDen = 0 }),
		"a tick of 32 bits":           with(func(p *Params) { p.RateDen = math.MinInt32 + 1 }),
		"half an aspect ratio":        with(func(p *Params) { p.AspectNum = 1 }),
		"QP 52":                       with(func(p *Params) { p.InitialQP = 52 }),
		"a chroma offset of 13":       with(func(p *Params) { p.ChromaQPOffset = 13 }),
	}
}

func TestBadParameterSetsAreRefused(t *testing.T) {
	for name, sets := range badParams() {
		if _, err := ParseParams(sets[0], sets[1]); !errors.Is(err, ErrUnsupported) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

// A decoder is given parameter sets only as we write them again, so those must say the same.
func FuzzParseParams(f *testing.F) {
	for _, c := range paramsCases {
		f.Add(c.params.SPS(), c.params.PPS())
	}
	for _, sets := range badParams() {
		f.Add(sets[0], sets[1])
	}
	f.Fuzz(func(t *testing.T, sps, pps []byte) {
		params, err := ParseParams(sps, pps)
		if err != nil {
			return
		}
		if again, err := ParseParams(params.SPS(), params.PPS()); err != nil || again != params || min(params.Width, params.Height) < 2 {
			t.Fatalf("%+v comes back as %+v, %v", params, again, err)
		}
	})
}
