// Package experiment compares systems on the real sender, path and receiver in virtual time, and
// reports the results as a table, as CSV and as curves.
package experiment

import (
	"fmt"
	"image"
	"slices"
	"strings"

	"tightrope/internal/lab/sim"
	"tightrope/internal/media"
)

// Experiment is some systems, each tried at some settings.
type Experiment struct {
	Name, Description string
	// The input is brought to Size and FPS. Frames and Runs are defaults.
	Size         image.Point
	FPS          media.Ratio
	Frames, Runs int
	// Axis names what Case.X measures.
	Axis  string
	Cases []Case
}

// Case is one system at one setting.
type Case struct {
	Setting, System string
	// X places the setting on the plot. Cases with another Panel go on another plot, whose
	// horizontal axis the Panel names in place of the experiment's Axis.
	X     float64
	Panel string
	// Joint names the system at this setting that it is compared with. By default that is the first.
	Joint string
	// Run is called on several goroutines at once, and must depend on its argument alone.
	Run func(Trial) (Result, error)
}

// Trial is one run of a case. Every case gets the same seeds, none of them zero.
type Trial struct {
	Clip   *sim.Clip
	Frames int
	Seed   uint64
}

// Result is what a run measured. PSNR is the mean over frames, in dB, and MSE the mean squared error of luma.
type Result struct {
	PSNR, MSE float64
	Audit     Audit
	Extra     []Column
}

// Column is a further figure, named as in a CSV header.
type Column struct {
	Name  string
	Value float64
}

// qcif is the size at which the papers measure.
var qcif = image.Pt(176, 144)

// All lists the experiments.
func All() []Experiment {
	return []Experiment{
		jointCoding(), packetization(), hybridARQ(),
		productFEC(), unequalProtection(), power(), powerAndCoding(),
		modulation(), downsampling(), diffServ(),
		multipath(), layered(),
		multiuser(),
		ablation(),
	}
}

// Find returns the experiment of that name.
func Find(name string) (Experiment, error) {
	all := All()
	if at := slices.IndexFunc(all, func(e Experiment) bool { return e.Name == name }); at >= 0 {
		return all[at], nil
	}
	names := make([]string, len(all))
	for i, e := range all {
		names[i] = e.Name
	}
	return Experiment{}, fmt.Errorf("there is no experiment %q: try link, %s", name, strings.Join(names, ", "))
}
