package experiment

import (
	"fmt"
	"slices"

	"tightrope/internal/media"
	"tightrope/xlayer"
)

// The experiments of Ye et al., "Cross-layer optimized coding mode selection for wireless video
// communications".
const (
	fadingBandwidth = 100_000
	// fadingRoundTrip makes the feedback on a frame two frames late.
	fadingRoundTrip = 1
	// The paper's range of QPs ends here, which is what gives half size a place beside full intra.
	fadingCoarsestQP = 35
	// The paper shows a frame that a deep fade has made late, so the receiver waits for a second.
	fadingPatience = 30
)

func fading(snr, bandwidth float64) paper {
	return paper{
		medium:    xlayer.Medium{Kind: xlayer.MCS, Rate: bandwidth, SNR: xlayer.Decibels(snr), CapacityRate: true, HeaderSaving: noHeaders},
		roundTrip: fadingRoundTrip, patience: fadingPatience, solve: solveKnowingFades,
	}
}

// solveKnowingFades tells the solver each packet's SNR as its turn comes, which the paper assumes.
func solveKnowingFades(r *paperRun, problem *xlayer.Problem) xlayer.Plan {
	sent := *problem
	sent.Slices = slices.Clone(problem.Slices)
	links := make([][]xlayer.Link, len(sent.Slices))
	for k := range sent.Slices {
		// The paper sends every slice, so the kth meets the kth fade. Sending nothing is the last option.
		if options := sent.Slices[k].Options; options[len(options)-1].Bytes == 0 {
			sent.Slices[k].Options = options[:len(options)-1]
		}
		medium := r.medium
		medium.Fade, medium.FadeKnown = r.path().PeekSNR(k), true
		links[k] = medium.Links(r.tags)
		for l := 0; r.blind && l < len(links[k]); l++ {
			links[k][l].Loss = problem.Links[l].Loss
		}
	}
	return r.solver.SolveInTurn(&sent, links)
}

func modulation() Experiment {
	e := paperExperiment("mcs", "modulation and coding for each packet in Rayleigh fading, against a fixed scheme", "mean "+snrAxis)
	for _, snr := range []float64{15, 20, 25} {
		p := fading(snr, fadingBandwidth)
		p.columns = func(r *paperRun) []Column { return []Column{r.tally.modeShare("intra", media.ModeIntra)} }
		e.add("", p.at(snrSetting(snr), snr, "adaptive"))
		for i, scheme := range p.medium.Tags() {
			p.allows = func(tag xlayer.Tag) bool { return tag == scheme }
			e.add("", p.at(snrSetting(snr), snr, fmt.Sprintf("fixed-mcs%d", i+1)))
			if i == 0 {
				// The paper measures its gain from this scheme, under a controller for constant loss.
				blind := p
				blind.blind = true
				e.add("", blind.at(snrSetting(snr), snr, "fixed-mcs1-blind"))
			}
		}
	}
	return e
}

func downsampling() Experiment {
	const axis = "bandwidth, kHz, at 10 dB SNR"
	e := paperExperiment("downsampling", "intra at half size beside inter, or in place of it, in deep fading", axis+", without resynchronisation")
	systems := []struct {
		name  string
		modes []media.Mode
	}{
		{"all-modes", append(slices.Clone(paperModes), media.ModeHalfSize)},
		{"downsample", []media.Mode{media.ModeIntra, media.ModeHalfSize, media.ModeSkip}},
		{"inter", paperModes},
	}
	for _, terms := range []struct {
		panel, setting string
		noResync       bool
	}{{"", " no-resync", true}, {axis, "", false}} {
		// The paper's narrowest channel is 100 kHz. Our codec needs a narrower one to be as short of bits.
		for _, kilohertz := range []float64{25, 100, 500, 1000} {
			p := fading(10, 1000*kilohertz)
			p.coarsestQP, p.noResync = fadingCoarsestQP, terms.noResync
			p.columns = func(r *paperRun) []Column {
				return []Column{r.tally.modeShare("intra", media.ModeIntra), r.tally.modeShare("half_size", media.ModeHalfSize)}
			}
			for _, system := range systems {
				p.modes = system.modes
				e.add(terms.panel, p.at(fmt.Sprintf("snr=10dB bandwidth=%gkHz%s", kilohertz, terms.setting), kilohertz, system.name))
			}
		}
	}
	return e
}
