package main

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"tightrope/internal/app/source"
	"tightrope/internal/app/units"
	"tightrope/sender"
)

// codingFlags are the flags that say how to code and protect a stream, live or simulated.
type codingFlags struct {
	values    sender.Config
	profile   string
	size, fps string
	layers    string
}

func addCodingFlags(flags *pflag.FlagSet) *codingFlags {
	c := &codingFlags{values: sender.Config{Latency: 150 * time.Millisecond}}
	flags.Var((*units.Duration)(&c.values.Latency), "latency", "the budget from capture to display")
	flags.Var((*units.Rate)(&c.values.Rate), "rate", "pin the total rate on the wire, such as 1M (default: find the link's rate)")
	flags.Var((*units.Rate)(&c.values.MaxRate), "max-rate", "the most to send while finding the rate (default 8M)")
	flags.StringVar(&c.size, "size", "", "scale the input to this `SIZE`, such as 1280x720 or 720p")
	flags.StringVar(&c.fps, "fps", "", "send this `NUMBER` of pictures a second, such as 25 or 30000/1001")
	flags.StringVar(&c.profile, "profile", "high", "the H.264 `PROFILE`: high, or baseline for Constrained Baseline")
	flags.IntVar(&c.values.MTU, "mtu", 1200, "the most `BYTES` of UDP payload in a packet, encryption included; the default fits a 1280-byte link")
	flags.Var((*units.Percent)(&c.values.AssumedLoss), "assume-loss", "protect against this packet loss while there is no feedback")
	flags.Float64Var(&c.values.Energy, "energy", 0, "on an emulated radio or DiffServ path, the mean power `LEVEL` or price that a bit may cost")
	flags.BoolVar(&c.values.HalfSize, "half-size", false, "let slices be coded at half size and enlarged by the receiver, for very poor radio links")
	flags.StringVar(&c.layers, "layers", "1x1", "code `TxQ` temporal and quality layers, up to 5x5; one layer gives the best picture")
	flags.Func("effort", "pin the encoder's effort at this `LEVEL`, 0 to 4; the size then never falls for want of time (default: the most that keeps time)", func(text string) error {
		level, err := wholeNumber(text, 0, 4)
		c.values.Effort = &level
		return err
	})
	flags.Func("threads", "work on a picture with at most this `NUMBER` of threads (default: one for each core, or in a simulation 1)", func(text string) (err error) {
		c.values.Threads, err = wholeNumber(text, 1, 1024)
		return err
	})
	return c
}

func wholeNumber(text string, least, most int) (int, error) {
	number, err := strconv.Atoi(text)
	if err != nil || number < least || number > most {
		return 0, fmt.Errorf("want a whole number from %d to %d", least, most)
	}
	return number, nil
}

var layerGrid = regexp.MustCompile(`^([1-5])[xX×]([1-5])$`)

// config lacks only the Format and the Logger.
func (c *codingFlags) config() (sender.Config, error) {
	config := c.values
	switch c.profile {
	case "high":
	case "baseline":
		config.Baseline = true
	default:
		return config, fmt.Errorf("--profile %q: want high or baseline", c.profile)
	}
	grid := layerGrid.FindStringSubmatch(c.layers)
	if grid == nil {
		return config, fmt.Errorf("--layers %q: want temporal by quality layers, from 1x1 to 5x5", c.layers)
	}
	config.TemporalLayers, config.QualityLayers = int(grid[1][0]-'0'), int(grid[2][0]-'0')
	switch {
	case config.Latency == 0:
		return config, errors.New("--latency must be above zero")
	case config.MTU <= 0:
		return config, errors.New("--mtu must be above zero")
	case config.MaxRate > 0 && config.Rate > config.MaxRate:
		return config, fmt.Errorf("--rate %v is above --max-rate %v", units.Rate(config.Rate), units.Rate(config.MaxRate))
	case config.Energy < 0 || math.IsNaN(config.Energy) || math.IsInf(config.Energy, 0):
		return config, errors.New("--energy must be a number, zero or above")
	}
	return config, nil
}

// sourceOptions holds --size and --fps.
func (c *codingFlags) sourceOptions() (options source.Options, err error) {
	if options.Size, err = source.ParseSize(c.size); err != nil {
		return options, fmt.Errorf("--size: %w", err)
	}
	if options.FPS, err = source.ParseFPS(c.fps); err != nil {
		return options, fmt.Errorf("--fps: %w", err)
	}
	return options, nil
}

// chooseAudio checks --audio, and returns the source's option.
func chooseAudio(flag string, downlink bool) (string, error) {
	switch {
	case flag == "":
		return "", errors.New("--audio is empty: want auto, off, mic, a device, a file or a URL")
	case !downlink:
		return flag, nil
	case flag != source.AudioAuto && flag != source.AudioOff:
		return "", errors.New("--audio does not go with --downlink, which carries no sound")
	}
	return source.AudioOff, nil
}

// completeAudio offers the words that fit, and files once none does.
func completeAudio(command *cobra.Command) {
	complete := func(_ *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
		words := []string{source.AudioAuto, source.AudioOff, "mic"}
		return slices.DeleteFunc(words, func(word string) bool { return !strings.HasPrefix(word, typed) }), cobra.ShellCompDirectiveDefault
	}
	cobra.CheckErr(command.RegisterFlagCompletionFunc("audio", complete))
}
