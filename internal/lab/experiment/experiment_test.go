package experiment

import (
	"bytes"
	"context"
	"encoding/csv"
	"errors"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
)

// counting gives a made-up PSNR of 30, 32, 34… in the order of the calls, so it suits one core only.
func counting() Experiment {
	calls := 0.0
	run := func(Trial) (Result, error) {
		calls++
		return Result{PSNR: 28 + 2*calls, MSE: calls, Extra: []Column{{"calls", calls}}}, nil
	}
	bare := func(Trial) (Result, error) { return Result{PSNR: 20, MSE: 20}, nil }
	return Experiment{Name: "made-up", Cases: []Case{
		{Setting: "a, b", System: "one", Run: run},
		{Setting: "a, b", System: "other", Panel: "second", Run: bare},
	}}
}

func TestReportHasMeansAndStudentsInterval(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	report, err := counting().Run(t.Context(), Options{Runs: 3})
	if err != nil {
		t.Fatal(err)
	}
	var out bytes.Buffer
	if err := report.WriteCSV(&out); err != nil {
		t.Fatal(err)
	}
	got, err := csv.NewReader(&out).ReadAll()
	// The 97.5% point of t with two degrees of freedom is 4.3027, and the standard error 2/√3.
	want := [][]string{
		{"setting", "system", "psnr_db", "ci95_db", "mse", "calls", "lead_db", "lead_ci95_db", "psnr_lead_db", "psnr_lead_ci95_db", "runs"},
		{"a, b", "one", "32.000", "4.968", "2.000", "2.0000", "", "", "", "", "3"},
		// Its errors stand 1:1:1 to the first's 1:2:3, so their shares differ by 0.5, 0 and -0.5.
		{"a, b", "other", "20.000", "0.000", "20.000", "", "10.000", "5.394", "12.000", "4.968", "3"},
	}
	if err != nil || !slices.EqualFunc(got, want, func(g, w []string) bool { return slices.Equal(g[:len(w)], w) }) {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestOnlyCloseContestsGetMoreRuns(t *testing.T) {
	system := func(setting, name string, mse float64) Case {
		return Case{Setting: setting, System: name, Run: func(Trial) (Result, error) { return Result{MSE: mse}, nil }}
	}
	e := Experiment{Cases: []Case{system("a", "joint", 10), system("a", "near", 11), system("a", "far", 20), system("b", "joint", 10), system("b", "far", 30), system("b", "nearest", 20)}}
	report, err := e.Run(t.Context(), Options{Runs: 2, CloseRuns: 5})
	if err != nil {
		t.Fatal(err)
	}
	for i, want := range []int{5, 5, 2, 5, 2, 5} {
		if row := report.Rows[i]; row.Runs != want {
			t.Errorf("%s at %s had %d runs, not %d", row.System, row.Setting, row.Runs, want)
		}
	}
}

func TestASingleRunIsPlottedWithoutAnInterval(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	report, err := counting().Run(t.Context(), Options{Runs: 1})
	if err != nil || !math.IsNaN(report.Rows[0].Margin) {
		t.Fatal(report, err)
	}
	folder := t.TempDir()
	if err := report.Plot(folder); err != nil {
		t.Fatal(err)
	}
	for name, system := range map[string]string{"made-up.svg": ">one<", "made-up-2.svg": ">other<"} {
		if svg, err := os.ReadFile(filepath.Join(folder, name)); err != nil || !strings.Contains(string(svg), system) {
			t.Errorf("%s lacks %s: %v", name, system, err)
		}
	}
}

func TestAFailureOrAnInterruptGivesNoReport(t *testing.T) {
	broken := errors.New("broken")
	e := Experiment{Cases: []Case{{Run: func(Trial) (Result, error) { return Result{}, broken }}}}
	if _, err := e.Run(t.Context(), Options{Runs: 2}); !errors.Is(err, broken) {
		t.Errorf("a failure gave %v", err)
	}
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := e.Run(ended, Options{Runs: 2}); !errors.Is(err, context.Canceled) {
		t.Errorf("an interrupt gave %v", err)
	}
}

func TestEveryRowHasItsOwnName(t *testing.T) {
	seen := map[[3]string]bool{}
	for _, e := range All() {
		for _, c := range e.Cases {
			name := [3]string{e.Name, c.Setting, c.System}
			if seen[name] {
				t.Errorf("%q comes twice", name)
			}
			seen[name] = true
		}
	}
}
