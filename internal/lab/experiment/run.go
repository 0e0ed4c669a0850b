package experiment

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"

	"golang.org/x/sync/errgroup"
	"gonum.org/v1/gonum/stat"

	"tightrope/internal/lab/sim"
)

// Options says how to run an experiment.
type Options struct {
	Clip         *sim.Clip
	Frames, Runs int
	// CloseRuns, if more than Runs, is how many the close contests get in all.
	CloseRuns int
	Seed      uint64
	// Progress, if set, is called after each run of each case, from several goroutines.
	Progress func()
}

// Report has a row for each case, in the experiment's order.
type Report struct {
	Experiment Experiment
	Rows       []Row
}

// Row is a case's mean over the runs.
type Row struct {
	Case
	Result
	Runs int
	// Margin is half the width of PSNR's 95% confidence interval, or NaN after a single run. MSEMargin is MSE's, in dB.
	Margin, MSEMargin float64
	// Lead is the joint system's over this one in squared error, and PSNRLead that in mean PSNR.
	Lead, PSNRLead Difference
}

// Run tries every case on all cores. The report does not depend on how many there are.
func (e Experiment) Run(ctx context.Context, options Options) (Report, error) {
	results := make([][]Result, len(e.Cases))
	if err := e.runUpTo(ctx, options, slices.Repeat([]int{options.Runs}, len(e.Cases)), results); err != nil {
		return Report{}, err
	}
	runs := e.closeContests(results, options.CloseRuns)
	if err := e.runUpTo(ctx, options, runs, results); err != nil {
		return Report{}, err
	}
	report := Report{Experiment: e}
	for i, c := range e.Cases {
		row := summarise(c, results[i])
		if joint := e.joint(i); joint != i {
			row.Lead, row.PSNRLead = squaredErrorLead(results[joint], results[i]), psnrLead(results[joint], results[i])
		}
		report.Rows = append(report.Rows, row)
	}
	return report, nil
}

// closeContests gives this many runs to each joint system, its nearest rival, and any other that is close.
func (e Experiment) closeContests(results [][]Result, count int) []int {
	const closeLead = 1.0
	runs, leads, nearest := make([]int, len(e.Cases)), make([]float64, len(e.Cases)), map[int]int{}
	for i := range e.Cases {
		joint := e.joint(i)
		if leads[i] = squaredErrorLead(results[joint], results[i]).Mean; leads[i] < closeLead {
			runs[i] = count
		}
		if rival, known := nearest[joint]; i != joint && (!known || leads[i] < leads[rival]) {
			nearest[joint] = i
		}
	}
	for _, rival := range nearest {
		runs[rival] = count
	}
	return runs
}

// joint returns the case that one is compared with, which may be itself.
func (e Experiment) joint(index int) int {
	c := e.Cases[index]
	return slices.IndexFunc(e.Cases, func(other Case) bool {
		return other.Setting == c.Setting && (c.Joint == "" || other.System == c.Joint)
	})
}

// runUpTo adds to each case's results until it has that many.
func (e Experiment) runUpTo(ctx context.Context, options Options, runs []int, results [][]Result) error {
	group, running := errgroup.WithContext(ctx)
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i, c := range e.Cases {
		done := len(results[i])
		results[i] = append(results[i], make([]Result, max(0, runs[i]-done))...)
		for run := done; run < runs[i] && running.Err() == nil; run++ {
			// A sender takes a seed of zero to mean a random one.
			seed, result := rand.New(rand.NewPCG(options.Seed, uint64(run))).Uint64()|1, &results[i][run]
			group.Go(func() (err error) {
				if *result, err = c.Run(Trial{Clip: options.Clip, Frames: options.Frames, Seed: seed}); err != nil {
					return fmt.Errorf("%s at %s: %w", c.System, c.Setting, err)
				}
				if options.Progress != nil {
					options.Progress()
				}
				return nil
			})
		}
	}
	return cmp.Or(group.Wait(), ctx.Err())
}

func summarise(c Case, results []Result) Row {
	unknown := Difference{math.NaN(), math.NaN()}
	row, runs := Row{Case: c, Runs: len(results), Lead: unknown, PSNRLead: unknown}, float64(len(results))
	psnr, mse := make([]float64, len(results)), make([]float64, len(results))
	for i, result := range results {
		psnr[i], mse[i] = result.PSNR, result.MSE
		row.MSE += result.MSE / runs
		row.Audit.add(result.Audit)
		for _, column := range result.Extra {
			at := row.column(column.Name)
			if at < 0 {
				at, row.Extra = len(row.Extra), append(row.Extra, Column{Name: column.Name})
			}
			row.Extra[at].Value += column.Value / runs
		}
	}
	row.PSNR, row.Margin, row.MSEMargin = stat.Mean(psnr, nil), margin(psnr), 10/math.Ln10*margin(mse)/row.MSE
	return row
}

func (r Result) column(name string) int {
	return slices.IndexFunc(r.Extra, func(c Column) bool { return c.Name == name })
}

// Value is the extra column of that name, or NaN.
func (r Result) Value(name string) float64 {
	if at := r.column(name); at >= 0 {
		return r.Extra[at].Value
	}
	return math.NaN()
}
