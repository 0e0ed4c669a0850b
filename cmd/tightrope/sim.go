package main

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"golang.org/x/term"

	"tightrope/internal/app/source"
	"tightrope/internal/lab/experiment"
	"tightrope/internal/lab/sim"
	"tightrope/netem"
)

const (
	// Beyond these, the scores alone would fill memory.
	mostSimFrames, mostSimRuns = 10_000_000, 10_000
	// Ten seconds of video let the sender find the rate and then show how it holds it.
	linkFrames, linkRuns = 300, 2

	linkDescription = "your own question, with the flags of send and netem"
)

// simFlags are those that every experiment takes.
type simFlags struct {
	input, plots            string
	frames, runs, closeRuns int
	seed                    uint64
	csv                     bool
}

func addSimFlags(flags *pflag.FlagSet) *simFlags {
	s := &simFlags{}
	flags.SortFlags = false
	flags.StringVarP(&s.input, "input", "i", "test", "the `INPUT`, as for send; one that is too short plays forwards and backwards")
	flags.IntVar(&s.frames, "frames", 0, "the `NUMBER` of frames in each run (default: the experiment's)")
	flags.IntVar(&s.runs, "runs", 0, "the `NUMBER` of runs, each with other random draws (default: the experiment's)")
	flags.IntVar(&s.closeRuns, "close-runs", 0, "the `NUMBER` of runs in all for the joint system, its nearest rival, and any within 1 dB")
	flags.Uint64Var(&s.seed, "seed", 1, "the same `NUMBER` gives the same output")
	flags.BoolVar(&s.csv, "csv", false, "print CSV in place of a table")
	return s
}

func simCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "sim [EXPERIMENT]",
		Short: "Run an experiment in virtual time",
		Long: `Run the real sender, relay and receiver in virtual time, on all cores, and score the decoded
pictures. With no experiment, list them. The input is scaled to the experiment's size and frame rate.`,
		Example: `  tightrope sim hybrid-arq --frames 30 --runs 1
  tightrope sim power -i foreman.mp4 --csv --plot plots
  tightrope sim link -i talk.mp4 --latency 200ms --link-rate 1M --delay 40ms --loss 5%`,
		Args: cobra.MaximumNArgs(1),
	}
	for _, e := range experiment.All() {
		command.ValidArgs = append(command.ValidArgs, cobra.CompletionWithDesc(e.Name, e.Description))
	}
	s := addSimFlags(command.Flags())
	command.Flags().StringVar(&s.plots, "plot", "", "draw the curves as SVG files in this `FOLDER`")
	command.RunE = func(command *cobra.Command, names []string) error {
		if len(names) == 0 {
			return listExperiments(command.OutOrStdout())
		}
		e, err := experiment.Find(names[0])
		if err != nil {
			return err
		}
		return s.run(command, e)
	}
	command.AddCommand(simLinkCommand())
	return command
}

func simLinkCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "link",
		Short: "Ask " + linkDescription,
		Long: `Score one stream over one emulated link, in virtual time. Each source frame is compared with the
picture on screen at its deadline. --rate is the sender's, and --link-rate the link's.`,
		Example: `  tightrope sim link -i talk.mp4 --preset lte --latency 200ms
  tightrope sim link --size cif --radio rcpc --snr 10dB --link-rate 2M --energy 2`,
		Args: cobra.NoArgs,
	}
	flags := command.Flags()
	s, coding := addSimFlags(flags), addCodingFlags(flags)
	paths := addPathFlags(flags, netem.Config{})
	command.RunE = func(command *cobra.Command, _ []string) error {
		config, configErr := coding.config()
		options, optionsErr := coding.sourceOptions()
		path, pathErr := paths.config()
		if err := cmp.Or(configErr, optionsErr, pathErr); err != nil {
			return err
		}
		e := experiment.Link(config, path)
		e.Size, e.FPS, e.Frames, e.Runs = options.Size, options.FPS, linkFrames, linkRuns
		return s.run(command, e)
	}
	return command
}

func listExperiments(out io.Writer) error {
	var list strings.Builder
	for _, e := range append(experiment.All(), experiment.Experiment{Name: "link", Description: linkDescription}) {
		fmt.Fprintf(&list, "%-20s%s\n", e.Name, e.Description)
	}
	_, err := io.WriteString(out, list.String())
	return err
}

func (s *simFlags) run(command *cobra.Command, e experiment.Experiment) (err error) {
	options := experiment.Options{Frames: e.Frames, Runs: e.Runs, CloseRuns: s.closeRuns, Seed: s.seed}
	if command.Flags().Changed("frames") {
		options.Frames = s.frames
	}
	if command.Flags().Changed("runs") {
		options.Runs = s.runs
	}
	switch {
	case options.Frames < 2 || options.Frames > mostSimFrames:
		return fmt.Errorf("--frames must be between 2 and %d", mostSimFrames)
	case options.Runs < 1 || options.Runs > mostSimRuns:
		return fmt.Errorf("--runs must be between 1 and %d", mostSimRuns)
	case options.CloseRuns < 0 || options.CloseRuns > mostSimRuns:
		return fmt.Errorf("--close-runs must be between 0 and %d", mostSimRuns)
	case s.plots != "":
		// Made first, so that a bad name does not cost the whole run.
		if err := os.MkdirAll(s.plots, 0o755); err != nil {
			return fmt.Errorf("--plot: %w", err)
		}
	}
	options.Clip, err = sim.LoadClip(command.Context(), s.input, source.Options{Size: e.Size, FPS: e.FPS, Frames: options.Frames})
	if err != nil {
		return err
	}
	bar := progressBar(command.ErrOrStderr(), e.Name, len(e.Cases)*max(options.Runs, options.CloseRuns))
	options.Progress = func() { _ = bar.Add(1) }
	report, err := e.Run(command.Context(), options)
	_ = bar.Clear()
	if err != nil {
		return err
	}
	write := report.WriteTable
	if s.csv {
		write = report.WriteCSV
	}
	if err := write(command.OutOrStdout()); err != nil || s.plots == "" {
		return err
	}
	return report.Plot(s.plots)
}

// progressBar shows only on a terminal.
func progressBar(out io.Writer, name string, steps int) *progressbar.ProgressBar {
	if file, ok := out.(*os.File); !ok || !term.IsTerminal(int(file.Fd())) {
		out = io.Discard
	}
	return progressbar.NewOptions(steps, progressbar.OptionSetWriter(out), progressbar.OptionSetDescription(name),
		progressbar.OptionShowCount(), progressbar.OptionClearOnFinish(), progressbar.OptionSetRenderBlankState(true))
}
