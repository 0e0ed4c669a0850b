package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"tightrope/internal/app/datalink"
	"tightrope/internal/app/httpserver"
	"tightrope/internal/app/sink"
	"tightrope/internal/app/stream"
	"tightrope/internal/app/units"
	"tightrope/internal/app/viewer"
	"tightrope/receiver"
)

const (
	tokenVariable = "TIGHTROPE_TOKEN"
	// minKeyInterval catches a slip of the unit. More key frames than this would take the whole link.
	minKeyInterval = 250 * time.Millisecond
)

type recvOptions struct {
	network     receiver.Network
	outputs     []string
	overwrite   bool
	keyInterval time.Duration
	rtsp        string
	data        string
	// logsToken says that the token was on the command line, where any user of the machine can read it.
	logsToken bool
	playout   string
	server    httpserver.Config
	viewer    viewer.Config
	live      *liveFlags
}

func recvCommand() *cobra.Command {
	var o recvOptions
	command := &cobra.Command{
		Use:   "recv --listen HOST:PORT [flags]",
		Short: "Receive a stream into a browser, a player, files or a media server",
		Long: `Receive a stream, repair it, and pass it on.

OUTPUT is - or a .y4m file for decoded pictures; a .h264, .mp4, .mkv or .ts file; rtp://HOST:PORT
(plain RTP) or udp://HOST:PORT (MPEG-TS) for a player; or a media server's rtmp://, srt:// or
rtsp:// URL. All but Y4M, .h264 and rtp:// carry the sound. With none of -o, --rtsp and --http, the
viewer is served at ` + httpserver.DefaultAddr + `, or at a free port if that is taken.`,
		Example: `  tightrope recv --listen 127.0.0.1:5004
  tightrope recv --listen :5004 --passphrase-file key -o talk.mp4 --http 8080
  tightrope recv --listen 127.0.0.1:5004 --once -o - | ffplay -fflags nobuffer -
  tightrope recv --listen :5004 --passphrase-file key -o rtp://127.0.0.1:5600 --rtsp 8554
  tightrope recv --listen :5004 --passphrase-file key -o rtmp://media.example/live/talk
  tightrope recv --listen :5004 --passphrase-file key --http 0.0.0.0:8443 --token SECRET \
      --tls-cert cert.pem --tls-key key.pem --ice-port 5006 --advertise studio.example`,
		Args:              cobra.NoArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(command *cobra.Command, _ []string) error {
			if err := o.check(command); err != nil {
				return err
			}
			return o.run(command.Context())
		},
	}
	flags := command.Flags()
	flags.SortFlags = false
	flags.StringVar(&o.network.Address, "listen", "", "the `HOST:PORT` to receive on; with no host, every interface in IPv4 and IPv6")
	flags.StringArrayVarP(&o.outputs, "output", "o", nil, "write the stream to this `OUTPUT`; repeat it for more")
	flags.BoolVar(&o.overwrite, "overwrite", false, "replace output files that exist")
	flags.Var((*units.Duration)(&o.keyInterval), "key-interval", "the longest time between key frames, or 0 for only when needed (default: 10s for a file, 2.2s for a server, 1s for rtp:// and udp://)")
	flags.StringVar(&o.rtsp, "rtsp", "", "serve the stream to RTSP players at this `ADDR`, as /stream; a bare port means loopback")
	flags.StringVar(&o.data, "data", "", "hand the datagrams of send --data to this `HOST:PORT`, and carry its answers back")
	flags.StringVar(&o.playout, "playout", "even", "the `RULE` for letting pictures out: even, at the spacing of their capture, or asap, each as soon as it is whole")
	flags.BoolVar(&o.network.Once, "once", false, "exit when the sender ends its stream")
	flags.StringVar(&o.server.Addr, "http", "", "serve the viewer, /metrics, /healthz and /readyz at this `ADDR`; a bare port means loopback")
	flags.StringVar(&o.viewer.Token, "token", "", "require this `TEXT` of viewers and of /metrics, and as the RTSP password (or set $"+tokenVariable+")")
	flags.StringArrayVar(&o.viewer.Origins, "allow-origin", nil, "let the pages of this `ORIGIN`, such as https://studio.example or *, play over WHEP; repeat it for more")
	flags.StringVar(&o.server.CertFile, "tls-cert", "", "serve HTTPS with the certificate in this PEM `FILE`")
	flags.StringVar(&o.server.KeyFile, "tls-key", "", "the certificate's key, a PEM `FILE`")
	flags.IntVar(&o.viewer.ICEPort, "ice-port", 0, "send video to all browsers from this one UDP `PORT`, which a firewall can admit")
	flags.StringVar(&o.viewer.Advertise, "advertise", "", "the `HOST` by which browsers reach this machine through a NAT or proxy")
	flags.IntVar(&o.viewer.MaxViewers, "max-viewers", viewer.DefaultMaxViewers, "refuse browsers beyond this `NUMBER`, and RTSP players beyond as many")
	flags.StringVar(&o.viewer.Name, "name", "", "the stream's `TITLE` in the page")
	o.live = addLiveFlags(command)
	completeWords(command, "playout", "even", "asap")
	return command
}

func (o *recvOptions) check(command *cobra.Command) (err error) {
	flags := command.Flags()
	switch {
	case o.network.Address == "":
		return errors.New("recv needs an address, as in: tightrope recv --listen 127.0.0.1:5004")
	case o.playout != "even" && o.playout != "asap":
		return fmt.Errorf("--playout %q: want even or asap", o.playout)
	case flags.Changed("token") && o.viewer.Token == "":
		return errors.New("--token is empty")
	case o.viewer.MaxViewers < 1:
		return errors.New("--max-viewers must be 1 or more")
	case flags.Changed("rtsp") && o.rtsp == "":
		return errors.New("--rtsp is empty")
	case flags.Changed("key-interval") && len(o.outputs) == 0:
		return errors.New("--key-interval is for outputs, and there is no -o")
	case o.keyInterval != 0 && o.keyInterval < minKeyInterval:
		return fmt.Errorf("--key-interval must be 0, or at least %v", minKeyInterval)
	}
	if flags.Changed("key-interval") && o.keyInterval == 0 {
		o.keyInterval = -1 // to an output, 0 is its own default
	}
	forViewer := []string{"allow-origin", "tls-cert", "tls-key", "ice-port", "advertise", "name"}
	if o.rtsp == "" {
		forViewer = append(forViewer, "token", "max-viewers")
	}
	for _, name := range forViewer {
		if flags.Changed(name) && !o.hasViewer() {
			return fmt.Errorf("--%s is for the viewer, which beside -o or --rtsp needs --http", name)
		}
	}
	for i, name := range o.outputs {
		if slices.Contains(o.outputs[:i], name) {
			return errors.New("the same -o is given twice")
		}
	}
	o.logsToken = flags.Changed("token")
	o.viewer.Token = cmp.Or(o.viewer.Token, os.Getenv(tokenVariable))
	o.network.Passphrase, err = o.live.passphrase()
	return err
}

func (o *recvOptions) hasViewer() bool {
	return o.server.Addr != "" || len(o.outputs) == 0 && o.rtsp == ""
}

func (o *recvOptions) run(ctx context.Context) error {
	console, log, err := o.live.console()
	if err != nil {
		return err
	}
	defer console.Close()
	// Ports are opened before files, so that a busy port costs no recording.
	live, err := receiver.Listen(o.network, receiver.Config{
		Logger: log, Even: o.playout == "even", Data: o.data != "", SkipDecoding: !slices.ContainsFunc(o.outputs, sink.TakesPictures),
	})
	if err != nil {
		return err
	}
	defer live.Close()
	if o.data != "" {
		link, err := datalink.Dial(o.data, live, log)
		if err != nil {
			return fmt.Errorf("--data: %w", err)
		}
		defer link.Close()
	}

	out := stream.New(log)
	subject, stop, err := o.serve(live, out, log)
	if err != nil {
		return err
	}
	defer stop()
	if !o.hasViewer() && o.rtsp == "" && o.data == "" && os.Getenv("GOMAXPROCS") == "" {
		// Decoding and writing run outside the scheduler, and still overlap. The little Go that is left
		// needs one core, and a second would only be woken in vain for every packet.
		defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	}
	for _, name := range o.outputs {
		output, err := sink.Open(name, sink.Options{Overwrite: o.overwrite, Logger: log, RequestKey: live.RequestKey, KeyInterval: o.keyInterval})
		if err != nil {
			return cmp.Or(err, out.Close())
		}
		out.Subscribe(stream.Reader{Video: output.Write, Sound: output.WriteSound, Close: output.Close})
	}

	log.Info("listening", "address", live.Addr(), "encrypted", o.network.Passphrase != "")
	defer console.Watch(subject, o.live.interval)()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	live.OnSound(func(sound *receiver.Sound) {
		if !out.WriteSound(sound) {
			cancel()
		}
	})
	err = live.Run(ctx, func(frame *receiver.Frame) {
		if !out.WriteVideo(frame) {
			cancel()
		}
	})
	stats := live.Stats()
	log.Info("received", "frames", stats.Frames, "damaged", stats.Damaged, "packets", stats.Packets, "lost", stats.Lost,
		"rebuilt", stats.Rebuilt, "resent", stats.Resent, "rejected", stats.Rejected)
	return cmp.Or(err, out.Close())
}
