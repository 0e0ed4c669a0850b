package experiment

import (
	"fmt"
	"math"

	"tightrope/xlayer"
)

// The experiments on a plain network, from Zhai's thesis, "Optimal Cross-Layer Resource Allocation
// for Real-Time Video Transmission over Packet Lossy Networks".
const (
	internetRate = 480_000
	// internetHeaders is RTP, UDP and IP, as the thesis counts them.
	internetHeaders = 40
	// paperSlices is the rows of a QCIF picture.
	paperSlices = 9
	// resendWindow is the thesis's A.
	resendWindow = 4

	lossAxis = "packet loss, %"
)

// internet has the thesis's round trip of two frames.
func internet(rate, lossPercent float64) paper {
	return paper{
		medium: xlayer.Medium{Rate: rate, HeaderSaving: ourHeaders - internetHeaders},
		loss:   lossPercent / 100, roundTrip: 2, parity: paperParity, columns: parityColumn,
	}
}

func parityColumn(r *paperRun) []Column {
	return []Column{{"parity_packets", float64(r.tally.parity) / float64(r.tally.frames)}}
}

func paperExperiment(name, description, axis string) Experiment {
	return Experiment{Name: name, Description: description, Axis: axis, Size: qcif, FPS: fps30, Frames: paperFrames, Runs: paperRuns}
}

// add appends a case, on a further plot if panel names one.
func (e *Experiment) add(panel string, c Case) {
	c.Panel = panel
	e.Cases = append(e.Cases, c)
}

func jointCoding() Experiment {
	e := paperExperiment("joint-coding", "source coding and parity chosen together, in turn, or with fixed parity", lossAxis+", at 480 kbit/s")
	e.FPS = fps15
	systems := func(panel string, x, rate, loss float64) {
		setting, p := fmt.Sprintf("loss=%g%% rate=%gk", loss, rate/1000), internet(rate, loss)
		e.add(panel, p.at(setting, x, "integrated"))
		p.solve = func(r *paperRun, problem *xlayer.Problem) xlayer.Plan { return r.solver.SolveSequential(problem) }
		e.add(panel, p.at(setting, x, "sequential"))
		for _, parity := range paperParity {
			p.solve, p.parity = nil, []int{parity}
			e.add(panel, p.at(setting, x, fmt.Sprintf("fixed-%d/%d", paperSlices, paperSlices+parity)))
		}
	}
	for _, loss := range []float64{1, 5, 15, 25} {
		systems("", loss, internetRate, loss)
	}
	for _, rate := range []float64{240, 720} {
		systems("kbit/s, at 15% loss", rate, 1000*rate, 15)
	}
	return e
}

func packetization() Experiment {
	e := paperExperiment("packetization", "a slice in each packet, or each slice striped over all packets with its own code", lossAxis+", at 480 kbit/s")
	e.FPS = fps15
	for i, rate := range []float64{internetRate, 120_000} {
		for _, loss := range []float64{0, 2, 10, 20} {
			setting, p := fmt.Sprintf("loss=%g%% rate=%gk", loss, rate/1000), internet(rate, loss)
			panel := []string{"", lossAxis + ", at 120 kbit/s"}[i]
			// The thesis gives neither menu. Both reach twice the slices.
			p.parity, p.columns = []int{0, 1, 2, 3, 4, 5, 6, 7, 8, 9}, nil
			e.add(panel, p.at(setting, loss, "per-slice"))
			p.stripes = []int{1, 2, 3, 4, 6, 8, 10, 12, 15, 18}
			e.add(panel, p.at(setting, loss, "striped"))
		}
	}
	return e
}

// solveWithResends prices resends when it picks the parity, and pays for them when they are sent, as the
// thesis does. Its estimate that a lost packet gets A/(1+RTT)² of them was fitted to its own system. Ours
// gets a round, with a spare packet, for each 1+RTT frames. The frame's last packet misses one, since only
// the next frame shows its loss.
func solveWithResends(r *paperRun, problem *xlayer.Problem) xlayer.Plan {
	rounds := float64(r.resendFrames / (1 + r.roundTrip))
	problem.Rescue = xlayer.Probability(1 - math.Pow(r.loss*r.loss, rounds-1)/paperSlices)
	for i := range problem.Repairs {
		problem.Repairs[i].Rescue = 0
	}
	paid := *problem
	if paid.RescueLater = true; len(problem.Parity) > 1 {
		paid.Parity = []int{len(r.solver.Solve(problem).Parity)}
	}
	return r.solver.Solve(&paid)
}

func hybridARQ() Experiment {
	e := paperExperiment("hybrid-arq", "parity and selective resending together, against each alone", lossAxis+", with a round trip of 1 frame")
	e.FPS = fps15
	for i, roundTrip := range []int{1, 3} {
		for _, loss := range []float64{2, 10, 20} {
			for _, system := range []struct {
				name     string
				parity   []int
				noResend bool
			}{{"hybrid", paperParity, false}, {"fec", paperParity, true}, {"arq", noParity, false}, {"neither", noParity, true}} {
				p := internet(internetRate, loss)
				p.roundTrip, p.resendFrames, p.parity, p.noResend = roundTrip, resendWindow, system.parity, system.noResend
				if !system.noResend {
					p.solve = solveWithResends
				}
				p.columns = func(r *paperRun) []Column {
					sent := r.Sender.Stats()
					return append(parityColumn(r), Column{"resent_pct", percent(int(sent.ResentBytes), int(sent.VideoBytes+sent.ParityBytes+sent.ResentBytes))})
				}
				panel := []string{"", lossAxis + ", with a round trip of 3 frames"}[i]
				e.add(panel, p.at(fmt.Sprintf("loss=%g%% rtt=%d", loss, roundTrip), loss, system.name))
			}
		}
	}
	return e
}
