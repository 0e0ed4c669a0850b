package main

import (
	"context"
	"errors"
	"fmt"
	"image"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"tightrope/internal/app/downlink"
	"tightrope/internal/app/units"
	"tightrope/sender"
	"tightrope/xlayer"
)

// outlet is what send feeds: one receiver, or the users of a downlink.
type outlet interface {
	Run(ctx context.Context, next func() (*image.YCbCr, time.Time, error)) error
	Stats() sender.Stats
	Close()
}

// downlinkFlags turn send into a base station, whose destinations are users.
type downlinkFlags struct {
	flags                  *pflag.FlagSet
	snrs, objective, fades string
	kilohertz              float64
}

var (
	objectives = map[string]xlayer.Sharing{"sum": xlayer.LeastSum, "worst": xlayer.LeastWorst}
	fadeGains  = map[string][2]float64{"deep": downlink.DeepFades, "shallow": downlink.ShallowFades}
)

func addDownlinkFlags(command *cobra.Command) *downlinkFlags {
	d := &downlinkFlags{flags: command.Flags()}
	d.flags.StringVar(&d.snrs, "downlink", "", "make each destination a user of one emulated radio downlink with this mean `SNR`, or one each, such as 6dB,-2dB")
	d.flags.StringVar(&d.objective, "objective", "sum", "the `DISTORTION` that a downlink makes least: sum, or worst for the worst user's")
	d.flags.StringVar(&d.fades, "fades", "deep", "the `DEPTH` of a downlink's fades: deep (gains 0.1 and 0.9) or shallow (0.3 and 0.7)")
	d.flags.Float64Var(&d.kilohertz, "bandwidth-khz", downlink.Bandwidth/1e3, "a downlink's bandwidth, in `KILOHERTZ`")
	completeWords(command, "objective", "sum", "worst")
	completeWords(command, "fades", "deep", "shallow")
	return d
}

// config returns a station's settings but for Sender, or nil without --downlink.
func (d *downlinkFlags) config(network sender.Network) (*downlink.Config, error) {
	if !d.flags.Changed("downlink") {
		return nil, d.refuse("needs --downlink", "objective", "fades", "bandwidth-khz")
	}
	if err := d.refuse("does not go with --downlink, where the station sets each user's rate and coding",
		"rate", "max-rate", "assume-loss", "energy", "half-size", "layers", "effort", "sdp"); err != nil {
		return nil, err
	}
	sharing, knownObjective := objectives[d.objective]
	gains, knownFades := fadeGains[d.fades]
	snrs, users := strings.Split(d.snrs, ","), len(network.To)
	switch {
	case !knownObjective:
		return nil, fmt.Errorf("--objective %q: want sum or worst", d.objective)
	case !knownFades:
		return nil, fmt.Errorf("--fades %q: want deep or shallow", d.fades)
	case !(d.kilohertz > 0):
		return nil, errors.New("--bandwidth-khz must be above zero")
	case len(snrs) != 1 && len(snrs) != users:
		return nil, fmt.Errorf("--downlink has %d SNRs for %d destinations: give one, or one each", len(snrs), users)
	case len(network.Via) > 1:
		return nil, errors.New("--downlink takes one --via at most")
	case len(slices.Compact(slices.Sorted(slices.Values(network.To)))) < users:
		return nil, errors.New("--downlink needs a different destination for each user")
	}
	config := &downlink.Config{Sharing: sharing}
	for user := range users {
		snr, err := units.ParseDecibels(strings.TrimSpace(snrs[user%len(snrs)]))
		if err != nil {
			return nil, fmt.Errorf("--downlink: %w", err)
		}
		channel := downlink.Channel(xlayer.Decibels(snr), gains)
		channel.Bandwidth = 1e3 * d.kilohertz
		config.Channels = append(config.Channels, channel)
	}
	return config, nil
}

func (d *downlinkFlags) refuse(reason string, names ...string) error {
	if at := slices.IndexFunc(names, d.flags.Changed); at >= 0 {
		return fmt.Errorf("--%s %s", names[at], reason)
	}
	return nil
}

// dialOutlet starts a base station if there are settings for one, and otherwise a single stream.
func dialOutlet(network sender.Network, config sender.Config, station *downlink.Config) (outlet, error) {
	if station == nil {
		return sender.Dial(network, config)
	}
	station.Sender = config
	live, err := downlink.Dial(network.To, strings.Join(network.Via, ""), network.Passphrase, *station)
	return baseStation{live, network.To, config.Logger}, err
}

// baseStation shows a downlink's users as one stream.
type baseStation struct {
	*downlink.Live
	to  []string
	log *slog.Logger
}

// Run ends with a line for each user.
func (b baseStation) Run(ctx context.Context, next func() (*image.YCbCr, time.Time, error)) error {
	err := b.Live.Run(ctx, next)
	for user, stats := range b.Live.Stats() {
		b.log.Info("served", "to", b.to[user], "frames", stats.Frames, "skipped", stats.Skipped, "late", stats.Misses,
			"bytes", stats.VideoBytes+stats.ResentBytes, "airtime", stats.Airtime.Round(time.Millisecond))
	}
	return err
}

// Stats adds up the bytes and rates, and has the worst user's of the other figures.
func (b baseStation) Stats() sender.Stats {
	users := b.Live.Stats()
	all := users[0].Stats
	for _, u := range users[1:] {
		all.VideoBytes, all.ParityBytes = all.VideoBytes+u.VideoBytes, all.ParityBytes+u.ParityBytes
		all.ResentBytes, all.Rate = all.ResentBytes+u.ResentBytes, all.Rate+u.Rate
		all.Frames, all.Skipped, all.Misses = min(all.Frames, u.Frames), max(all.Skipped, u.Skipped), max(all.Misses, u.Misses)
		all.RTT, all.Loss, all.Burst, all.QP = max(all.RTT, u.RTT), max(all.Loss, u.Loss), max(all.Burst, u.Burst), max(all.QP, u.QP)
		all.Connected = all.Connected && u.Connected
	}
	return all
}
