package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"runtime"
	"runtime/debug"
	"strings"
	"sync"

	"github.com/spf13/cobra"

	"tightrope/internal/app/datalink"
	"tightrope/internal/app/httpserver"
	"tightrope/internal/app/source"
	"tightrope/internal/app/status"
	"tightrope/sender"
)

type sendOptions struct {
	input   string
	audio   string
	filter  string
	data    string
	loop    bool
	network sender.Network
	sdpFile string
	http    string
	coding  *codingFlags
	live    *liveFlags
	users   *downlinkFlags
}

func sendCommand() *cobra.Command {
	var o sendOptions
	command := &cobra.Command{
		Use:   "send -i INPUT [flags] HOST:PORT...",
		Short: "Stream a file, camera or URL to a receiver",
		Long: `Stream to a receiver, until the input ends or an interrupt.

INPUT is a file, a camera (see "tightrope cameras"), a URL that ffmpeg reads, - for Y4M on
standard input, or test for the built-in scene. Several destinations, or several --via, are
paths of one stream to one receiver. With --downlink they are separate receivers, which share
an emulated radio. Either end may start first.

The input's own sound goes with it. --audio names other sound: a file, a URL, or a microphone
(mic, alsa:DEVICE, pulse:SOURCE or avfoundation:DEVICE), which is opened only when named.`,
		Example: `  tightrope send -i test 127.0.0.1:5004
  tightrope send -i /dev/video0 --size 720p --latency 200ms --passphrase-file key studio.example:5004
  tightrope send -i camera --audio mic studio.example:5004
  tightrope send -i rtsp://camera.example/main --filter hflip,vflip studio.example:5004
  tightrope send -i talk.mp4 --loop --rate 2M '[2001:db8::1]:5004'
  tightrope send -i /dev/video0 --via wwan0 --via wlan0 studio.example:5004
  tightrope send -i test --size cif --downlink 6dB,0dB 127.0.0.1:5004 127.0.0.1:5006
  tightrope send -i test --rate 1M --sdp stream.sdp 127.0.0.1:5004   # then: ffplay -protocol_whitelist file,udp,rtp stream.sdp`,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(command *cobra.Command, destinations []string) error {
			if o.input == "" || len(destinations) == 0 {
				return errors.New("send needs an input and a destination, as in: tightrope send -i test 127.0.0.1:5004")
			}
			o.network.To = destinations
			return o.run(command.Context(), command.OutOrStdout())
		},
	}
	flags := command.Flags()
	flags.SortFlags = false
	flags.StringVarP(&o.input, "input", "i", "", "the `INPUT` to stream")
	flags.StringVar(&o.audio, "audio", source.AudioAuto, "the `SOUND` to send: auto for the input's own, off, mic, a device, a file or a URL")
	flags.StringVar(&o.filter, "filter", "", "pass the pictures through this ffmpeg filter `GRAPH` first, such as hflip,vflip")
	flags.StringVar(&o.data, "data", "", "carry the datagrams that come to this `HOST:PORT`, such as MAVLink, to recv --data, and its answers back")
	flags.BoolVar(&o.loop, "loop", false, "start a file again at its end")
	o.coding = addCodingFlags(flags)
	flags.StringArrayVar(&o.network.Via, "via", nil, "send from this local `INTERFACE` or address; repeat it for more paths")
	flags.StringVar(&o.sdpFile, "sdp", "", "write a `FILE` (or - for standard output) with which a stock RTP player shows the stream")
	flags.StringVar(&o.http, "http", "", "serve /metrics, /healthz and /readyz at this `ADDR`; a bare port means loopback")
	o.users = addDownlinkFlags(command)
	o.live = addLiveFlags(command)
	completeWords(command, "profile", "high", "baseline")
	completeWords(command, "effort", "0", "1", "2", "3", "4")
	completeAudio(command)
	return command
}

func (o *sendOptions) run(ctx context.Context, stdout io.Writer) (err error) {
	config, configErr := o.coding.config()
	options, optionsErr := o.coding.sourceOptions()
	station, stationErr := o.users.config(o.network)
	if err := cmp.Or(configErr, optionsErr, stationErr); err != nil {
		return err
	}
	if options.Audio, err = chooseAudio(o.audio, station != nil); err != nil {
		return err
	}
	if o.network.Passphrase, err = o.live.passphrase(); err != nil {
		return err
	}
	if o.sdpFile != "" && o.network.Passphrase != "" {
		return errors.New("--sdp does not go with a passphrase: a stock player could not decrypt the stream")
	}
	if config.Data = o.data != ""; config.Data && station != nil {
		return errors.New("--data does not go with --downlink, which has several receivers")
	}
	if config.Threads == 1 && os.Getenv("GOMAXPROCS") == "" {
		// Encoding runs outside the scheduler, so pacing carries on beside it, and no second core is woken in vain.
		defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	}
	if os.Getenv("GOGC") == "" {
		// Pictures are recycled, so there is little garbage to leave room for.
		defer debug.SetGCPercent(debug.SetGCPercent(15))
	}
	console, log, err := o.live.console()
	if err != nil {
		return err
	}
	defer console.Close()

	// The other half of the budget is for the path.
	options.Loop, options.Logger, options.SoundSlack = o.loop, log, config.Latency/2
	options.Filter = strings.TrimSpace(o.filter)
	input, err := source.Open(ctx, o.input, options)
	if err != nil {
		if ctx.Err() != nil {
			return nil
		}
		return err
	}
	defer input.Close()
	config.Format, config.Channels, config.Logger = input.Format(), input.Channels(), log
	live, err := dialOutlet(o.network, config, station)
	if err != nil {
		return err
	}
	defer live.Close()
	if err := o.writeSDP(ctx, live, stdout); err != nil {
		return fmt.Errorf("--sdp: %w", err)
	}
	if single, ok := live.(*sender.Live); ok && config.Data {
		link, err := datalink.Listen(o.data, single, log)
		if err != nil {
			return fmt.Errorf("--data: %w", err)
		}
		defer link.Close()
	}
	subject := status.Sender(live.Stats)
	stopHTTP, err := o.serveStatus(subject, log)
	if err != nil {
		return err
	}
	defer stopHTTP()

	format := config.Format
	log.Info("sending", "to", strings.Join(o.network.To, ","), "size", fmt.Sprintf("%dx%d", format.Width, format.Height),
		"fps", fmt.Sprintf("%.4g", 1/format.Interval().Seconds()), "channels", config.Channels, "latency", config.Latency, "encrypted", o.network.Passphrase != "")
	defer console.Watch(subject, o.live.interval)()
	if single, ok := live.(*sender.Live); ok {
		var sound sync.WaitGroup
		sound.Go(func() { sendSound(input, single, log) })
		defer sound.Wait()
		defer input.Close()
	}
	if err := live.Run(ctx, input.Next); err != nil {
		return err
	}
	stats := live.Stats()
	log.Info("sent", "frames", stats.Frames, "skipped", stats.Skipped, "bytes", stats.VideoBytes+stats.ParityBytes+stats.ResentBytes)
	return nil
}

// sendSound runs until the input ends or is closed.
func sendSound(input source.Source, live *sender.Live, log *slog.Logger) {
	for {
		samples, captured, err := input.NextSound()
		if err != nil {
			return
		}
		if err := live.SendSound(samples, captured); err != nil {
			log.Warn("the sound cannot be sent; the picture goes on without it", "cause", err)
			return
		}
	}
}

func (o *sendOptions) writeSDP(ctx context.Context, to outlet, stdout io.Writer) error {
	live, single := to.(*sender.Live)
	if o.sdpFile == "" || !single {
		return nil
	}
	text, err := live.SDP(ctx)
	if err != nil {
		return err
	}
	if o.sdpFile == "-" {
		_, err := io.WriteString(stdout, text)
		return err
	}
	if info, err := os.Stat(o.sdpFile); err == nil && info.Mode().IsRegular() && info.Size() > 0 {
		if head, _ := readHead(o.sdpFile, 3); head != "v=0" {
			return fmt.Errorf("%s exists and is not an SDP file", o.sdpFile)
		}
	}
	return os.WriteFile(o.sdpFile, []byte(text), 0o644)
}

func (o *sendOptions) serveStatus(subject status.Subject, log *slog.Logger) (stop func(), err error) {
	if o.http == "" {
		return func() {}, nil
	}
	server, err := httpserver.Listen(httpserver.Config{Addr: o.http, Logger: log})
	if err != nil {
		return nil, err
	}
	routes := status.Routes(subject)
	routes.Handle("GET /metrics", status.Metrics(subject))
	log.Info("serving metrics", "url", strings.TrimSuffix(server.URL(), "/")+"/metrics")
	server.Start(routes)
	return server.Close, nil
}
