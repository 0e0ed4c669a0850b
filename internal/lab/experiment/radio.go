package experiment

import (
	"fmt"

	"tightrope/proto"
	"tightrope/xlayer"
)

// The experiments of Zhai et al., "Joint source-channel coding and power adaptation for energy
// efficient wireless video communications".
const (
	radioRate = 360_000
	// radioRoundTrip makes the feedback on a frame four frames late.
	radioRoundTrip = 3
	// noHeaders takes all of a tagged packet's headers off the medium, as the papers count none.
	noHeaders = ourHeaders + proto.TagHeader

	snrAxis = "SNR, dB"
)

// codeRate is one of the RCPC codes.
type codeRate struct{ num, den int }

var codeRates = []codeRate{{1, 2}, {4, 7}, {2, 3}, {4, 5}}

func (c codeRate) String() string { return fmt.Sprintf("%d/%d", c.num, c.den) }

func (c codeRate) codes(tag xlayer.Tag) bool { return tag.CodeRate() == float64(c.num)/float64(c.den) }

func (c codeRate) codesAtFixedPower(tag xlayer.Tag) bool { return c.codes(tag) && fixedPower(tag) }

func fixedPower(tag xlayer.Tag) bool { return tag.Power() == xlayer.ReferencePower }

// radio has the energy of sending at the reference power all the time.
func radio(snr, wiredPercent float64) paper {
	return paper{
		medium: xlayer.Medium{Kind: xlayer.RCPC, Rate: radioRate, SNR: xlayer.Decibels(snr), HeaderSaving: noHeaders},
		loss:   wiredPercent / 100, roundTrip: radioRoundTrip, energy: xlayer.ReferencePower, columns: codeColumns,
	}
}

func codeColumns(r *paperRun) (columns []Column) {
	for _, code := range codeRates {
		columns = append(columns, Column{fmt.Sprintf("code_%d_%d_pct", code.num, code.den), r.tally.share(code.codes)})
	}
	return columns
}

func powerColumns(r *paperRun) (columns []Column) {
	for level := 1; level <= xlayer.MaxPower; level++ {
		columns = append(columns, Column{fmt.Sprintf("power_%d_pct", level), r.tally.share(func(tag xlayer.Tag) bool { return tag.Power() == level })})
	}
	return columns
}

// product adds Reed-Solomon across the packets, at the fixed power of the paper's experiments.
func product(snr, wiredPercent float64) paper {
	p := radio(snr, wiredPercent)
	p.parity, p.allows = paperParity, fixedPower
	p.columns = func(r *paperRun) []Column { return append(parityColumn(r), codeColumns(r)...) }
	return p
}

func snrSetting(snr float64) string { return fmt.Sprintf("snr=%gdB", snr) }

func productFEC() Experiment {
	e := paperExperiment("product-fec", "Reed-Solomon across packets on top of radio coding, against radio coding alone", "wired loss, %, at 10 dB SNR")
	systems := func(panel string, x, snr, wired float64) {
		setting, p := fmt.Sprintf("loss=%g%% %s", wired, snrSetting(snr)), product(snr, wired)
		e.add(panel, p.at(setting, x, "product"))
		p.parity = noParity
		e.add(panel, p.at(setting, x, "link-only"))
	}
	for _, wired := range []float64{0, 5, 10, 20} {
		systems("", wired, 10, wired)
	}
	for _, snr := range []float64{6, 12, 16} {
		systems(snrAxis+", at 10% wired loss", snr, snr, 10)
	}
	return e
}

// againstFixedCodes adds a system, and the same with its menu cut to each code rate in turn.
func (e *Experiment) againstFixedCodes(system string, p paper) {
	snr := float64(p.medium.SNR)
	e.add("", p.at(snrSetting(snr), snr, system))
	for _, code := range codeRates {
		fixed := p
		fixed.allows = func(tag xlayer.Tag) bool { return code.codes(tag) && (p.allows == nil || p.allows(tag)) }
		e.add("", fixed.at(snrSetting(snr), snr, "fixed-"+code.String()))
	}
}

func unequalProtection() Experiment {
	e := paperExperiment("unequal-protection", "a code rate for each packet, against one for all, both under Reed-Solomon", snrAxis+", at 10% wired loss")
	for _, snr := range []float64{6, 8, 12, 16} {
		e.againstFixedCodes("unequal", product(snr, 10))
	}
	return e
}

func power() Experiment {
	e := paperExperiment("power", "a power level for each packet, against a fixed one, at each code rate", snrAxis)
	for _, snr := range []float64{6, 8, 12, 20} {
		p := radio(snr, 0)
		p.columns = powerColumns
		for _, code := range codeRates {
			p.allows = code.codes
			adaptive := p.at(snrSetting(snr), snr, "adaptive-"+code.String())
			p.allows = code.codesAtFixedPower
			fixed := p.at(snrSetting(snr), snr, "fixed-"+code.String())
			adaptive.Joint, fixed.Joint = adaptive.System, adaptive.System
			e.Cases = append(e.Cases, adaptive, fixed)
		}
	}
	return e
}

func powerAndCoding() Experiment {
	e := paperExperiment("power-and-coding", "power and code rate for each packet, against power alone", snrAxis)
	for _, snr := range []float64{6, 10, 14, 20} {
		e.againstFixedCodes("joint", radio(snr, 0))
	}
	return e
}
