package experiment

import (
	"fmt"
	"math"
	"time"

	"gonum.org/v1/gonum/stat/distuv"

	"tightrope/internal/lab/sim"
	"tightrope/internal/study"
	"tightrope/netem"
	"tightrope/proto"
	"tightrope/sender"
	"tightrope/xlayer"
)

const (
	// layeredLatency leaves time for the largest pictures, since the papers on layers set no deadline.
	layeredLatency = 500 * time.Millisecond
	layeredDelay   = 50 * time.Millisecond
	// layeredRate is the plain link's, and layeredRadioRate the radio's in channel bits.
	layeredRate, layeredRadioRate = 480_000, 960_000
	// layeredEnergy leaves the enhancement a mean power level of 2, once the base has had its share.
	// Being a level that exists, equal power can spend all of it.
	layeredEnergy = 2.17
)

// layered is the two systems for scalable video in Zhai's thesis.
func layered() Experiment {
	e := paperExperiment("layered", "parity or power chosen for each layer, against the same for all", "parity: "+lossAxis)
	e.FPS = fps15
	for _, loss := range []float64{5, 10, 20, 30} {
		setting := fmt.Sprintf("parity loss=%g%%", loss)
		e.add("", Case{Setting: setting, X: loss, System: "joint", Run: layeredParity(loss/100, study.Options{})})
		e.add("", Case{Setting: setting, X: loss, System: "equal", Run: layeredParity(loss/100, study.Options{Planners: study.Planners{SolveTwoLayers: equalCodes}})})
	}
	for _, snr := range []float64{6, 8, 10, 12} {
		setting, panel := "power "+snrSetting(snr), "power: "+snrAxis
		e.add(panel, Case{Setting: setting, X: snr, System: "joint", Run: layeredPower(snr, study.Options{})})
		e.add(panel, Case{Setting: setting, X: snr, System: "equal", Run: layeredPower(snr, study.Options{Planners: study.Planners{SpreadEnergy: equalPower}})})
	}
	return e
}

func layeredParity(loss float64, options study.Options) func(Trial) (Result, error) {
	options.PathLoss = []xlayer.Gilbert{{Loss: xlayer.Probability(loss)}}
	config := sender.Config{Rate: layeredRate, QualityLayers: 2}
	return layeredRun(config, options, []netem.Config{{Forward: netem.Impairments{Rate: layeredRate, Loss: loss}}})
}

func layeredPower(snr float64, options study.Options) func(Trial) (Result, error) {
	medium := xlayer.Medium{Kind: xlayer.RCPC, Rate: layeredRadioRate, SNR: xlayer.Decibels(snr)}
	options.Medium, options.PathLoss = &medium, []xlayer.Gilbert{{}}
	config := sender.Config{Rate: layeredRadioRate, QualityLayers: 5, Energy: layeredEnergy}
	return layeredRun(config, options, []netem.Config{{Medium: medium}})
}

// layeredRun sends with no resends and perfect feedback. The first frame arrives safely, and is not scored.
// On a radio so does the whole base layer, as the thesis assumes.
func layeredRun(config sender.Config, options study.Options, paths []netem.Config) func(Trial) (Result, error) {
	options.NoResend, options.Preset = true, "veryfast"
	return func(t Trial) (Result, error) {
		link := sim.Link{Clip: t.Clip, Frames: t.Frames, Sender: config, Paired: true}
		link.Sender.Latency, link.Sender.Seed, link.Sender.Study = layeredLatency, t.Seed, &options
		// With one seed a packet has the same luck on whichever path.
		for _, path := range paths {
			path.Forward.Delay, path.Reverse.Delay, path.Forward.Queue, path.Seed = layeredDelay, layeredDelay, time.Second, t.Seed
			link.Paths = append(link.Paths, path)
		}
		run, err := link.Start()
		if err != nil {
			return Result{}, err
		}
		defer run.Close()
		if err := spare(run, options.Medium != nil); err != nil {
			return Result{}, err
		}
		if err := run.Finish(); err != nil {
			return Result{}, err
		}
		score, sent := run.Screen.Score(1, t.Frames), run.Sender.Stats()
		seconds := float64(t.Frames) * t.Clip.Format.Interval().Seconds()
		result := Result{PSNR: score.PSNR, MSE: score.MSE, Extra: []Column{
			{"video_kbps", float64(8*sent.VideoBytes) / 1000 / seconds}, {"parity_kbps", float64(8*sent.ParityBytes) / 1000 / seconds},
		}}
		if cost := run.World.Paths[0].Stats().Cost; cost > 0 {
			result.Extra = append(result.Extra, Column{"cost", float64(cost) / seconds})
		}
		return result, nil
	}
}

// spare sends the first frame, and perhaps all of the base, by a path without loss.
func spare(run *sim.Run, base bool) error {
	safe, err := netem.NewPath(netem.Config{Forward: netem.Impairments{Delay: layeredDelay}})
	if err != nil {
		return err
	}
	run.World.Paths = append(run.World.Paths, safe)
	var codec proto.Codec
	run.Forward = func(packet sender.Packet, now time.Duration) bool {
		if p, err := codec.Parse(packet.Data); err != nil || p.Frame != 0 && (!base || p.Quality > 0) {
			return true
		}
		safe.Send(netem.Packet{Data: packet.Data}, now)
		return false
	}
	return nil
}

// equalCodes gives both layers of a one-slice picture the same Reed-Solomon code. It tries every code
// with every pair of QPs, under independent loss.
func equalCodes(p *xlayer.Problem, baseBudget xlayer.Seconds, enhance func(slice, option int) []xlayer.Option) (base, enhancement xlayer.Plan) {
	const mostSource, mostParity = 16, 16
	slice, least := p.Slices[0], math.Inf(1)
	for b, lower := range slice.Options {
		uppers := enhance(0, b)
		for code := range mostSource * (mostParity + 1) {
			source, parity := code%mostSource+1, code/mostSource
			fails := xlayer.Distortion(distuv.Binomial{N: float64(source + parity), P: float64(p.Wired.Loss)}.Survival(float64(parity)))
			plan := func(index int, option xlayer.Option) xlayer.Plan {
				payload := (option.Bytes + source - 1) / source
				return xlayer.Plan{
					Slices: []xlayer.Choice{{Option: index, Loss: xlayer.Probability(fails)}}, Payload: payload, Missed: payload > p.MaxPayload,
					Time: xlayer.Seconds(min(option.Bytes, 1)*(source+parity)*(payload+p.Overhead)) * p.Links[0].TimePerByte,
				}
			}
			below := plan(b, lower)
			for e, upper := range uppers {
				above := plan(e, upper)
				// The first option is to go without, and includes what that costs later frames.
				drift := uppers[0].Received - lower.Received
				value := float64(fails*(slice.Copied+drift) + (1-fails)*(fails*uppers[0].Received+(1-fails)*upper.Received))
				// If nothing fits, the plan that comes nearest wins.
				const penalty = 1e20
				value += penalty * float64(max(0, below.Time-baseBudget, below.Time+above.Time-p.TimeBudget))
				if value < least && !above.Missed && (!below.Missed || source == mostSource) {
					least, base, enhancement = value, below, above
					base.Payload, base.Parity, enhancement.Parity = min(base.Payload, p.MaxPayload), make([]int, parity), make([]int, parity)
				}
			}
		}
	}
	return base, enhancement
}

// equalPower sends as many layers as the energy allows, all on the one link that then gains most.
func equalPower(layers []xlayer.Refinement, links []xlayer.Link, budget xlayer.Cost) (chosen []int, most xlayer.Distortion) {
	for i := range links {
		if sent, gain := xlayer.SpreadEnergy(layers, links[i:i+1], budget); gain > most {
			chosen, most = sent, gain
			for layer := range chosen {
				chosen[layer] = i
			}
		}
	}
	return chosen, most
}
