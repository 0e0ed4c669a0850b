package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"time"

	"github.com/spf13/cobra"

	"tightrope/internal/app/units"
	"tightrope/netem"
	"tightrope/xlayer"
)

func netemCommand() *cobra.Command {
	var (
		config   netem.RelayConfig
		seed     uint64
		interval time.Duration
	)
	command := &cobra.Command{
		Use:   "netem --listen HOST:PORT --to HOST:PORT",
		Short: "Relay UDP across an emulated bad link",
		Long: `Relay any program's UDP across an emulated link, until interrupted.

The rate or trace, the bucket, the queue in bytes and the rival are on the way from the clients to
the destination. Delay, loss and the rest apply each way. A --back- flag sets the way back alone.
Times count from the first datagram.`,
		Example: `  tightrope netem --listen :5000 --to 127.0.0.1:5001 --rate 1M --delay 40ms --loss 5% --burst 3
  tightrope netem --listen :5000 --to 127.0.0.1:5001 --preset lte --blackout 2s@10s/30s
  tightrope netem --listen :5000 --to 127.0.0.1:5001 --rate 2M,500k,2M --step 5s --back-loss 1%
  tightrope netem --listen :5000 --to 127.0.0.1:5001 --rate 2M --bucket 30000 --police
  tightrope netem --listen :5000 --to 127.0.0.1:5001 --trace cellular.up --delay 30ms
  tightrope netem --listen :5000 --to 127.0.0.1:5001 --radio rcpc --snr 14dB --rate 2M`,
		Args: cobra.NoArgs,
	}
	flags := command.Flags()
	flags.SortFlags = false
	flags.StringVar(&config.Listen, "listen", "", "`HOST:PORT` that clients send to")
	flags.StringVar(&config.To, "to", "", "`HOST:PORT` of the destination")
	path := addPathFlags(flags, netem.Config{})
	secret := addPassphraseFlags(command, "sign a radio's or DiffServ's reports to an encrypted sender")
	flags.Uint64Var(&seed, "seed", 0, "repeat the random draws of an earlier run (default: a new seed, which is logged)")
	flags.Var((*units.Duration)(&interval), "stats", "log the totals at this interval, and not only at the end")
	command.RunE = func(command *cobra.Command, _ []string) (err error) {
		if config.Listen == "" || config.To == "" {
			return errors.New("netem needs --listen and --to, as in --listen :5000 --to 127.0.0.1:5001")
		}
		if config.Path, err = path.config(); err != nil {
			return err
		}
		// Only a medium has anything to sign.
		if config.Path.Medium.Kind != xlayer.Plain {
			if config.Passphrase, err = secret.passphrase(); err != nil {
				return err
			}
		}
		// Relays that stand for separate links must not share a pattern of loss by default.
		if !flags.Changed("seed") {
			seed = uint64(rand.Uint32())
		}
		config.Path.Seed, config.Logger = seed, slog.Default()
		return runRelay(command.Context(), config, interval)
	}
	return command
}

func runRelay(ctx context.Context, config netem.RelayConfig, interval time.Duration) error {
	relay, err := netem.NewRelay(config)
	if err != nil {
		return err
	}
	log := config.Logger
	log.Info("relaying", "listen", relay.Addr(), "to", config.To, "seed", config.Path.Seed)
	if trace := config.Path.Forward.Trace; trace != nil {
		log.Info("trace", "length", trace.Length(), "mean_rate", units.Rate(trace.MeanRate()))
	}
	for tick := time.Tick(interval); ; {
		select {
		case <-tick:
			logPathStats(log, relay.Stats())
		case <-ctx.Done():
			err := relay.Close()
			logPathStats(log, relay.Stats())
			return err
		}
	}
}

func logPathStats(log *slog.Logger, stats netem.Stats) {
	for i, c := range []netem.Counts{stats.Forward, stats.Reverse} {
		log.Info([]string{"forward", "back"}[i], "sent", c.Sent, "delivered", c.Delivered, "lost", c.Lost, "overflowed", c.Overflowed,
			"blacked_out", c.BlackedOut, "oversized", c.Oversized, "duplicated", c.Duplicated, "reordered", c.Reordered, "bytes", c.DeliveredBytes)
	}
	if stats.RivalBytes > 0 {
		log.Info("rival", "bytes", stats.RivalBytes, "goodput", units.Rate(stats.RivalGoodput))
	}
	if len(stats.Options) > 0 {
		log.Info("medium", "airtime", stats.Airtime.Round(time.Millisecond), "cost", fmt.Sprintf("%.6g", stats.Cost))
	}
	for _, option := range stats.Options {
		log.Info("option", "name", option.Tag.String(), "sent", option.Sent, "lost", option.Lost)
	}
}
