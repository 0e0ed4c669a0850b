// Bench measures Tightrope's picture beside x264 over SRT and RIST, and its costs as ratios to a
// peer in the same run. It runs in real time, from the repository's root, and wants the machine to itself.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"image"
	"os"
	"os/signal"
	"regexp"
	"strings"
	"time"

	"tightrope/internal/app/source"
	"tightrope/internal/lab/sim"
	"tightrope/internal/media"
)

type bench struct {
	input, second, binary string
	only                  *regexp.Regexp
	length                time.Duration
	verbose, peers        bool
}

const frameRate = 30

func main() {
	var b bench
	flag.StringVar(&b.input, "i", "", "the clip")
	flag.StringVar(&b.second, "second", "test", "the clip for the policer and the jitter")
	flag.StringVar(&b.binary, "binary", "bin/tightrope", "the program to measure")
	flag.DurationVar(&b.length, "length", 8*time.Second, "the scored time of each run")
	flag.BoolVar(&b.verbose, "v", false, "show every run, and the programs' messages")
	flag.BoolVar(&b.peers, "peers", true, "search and score SRT and RIST too, which takes most of the time")
	b.only = regexp.MustCompile("")
	flag.TextVar(b.only, "links", b.only, "compare pictures only on the links whose names match this")
	parts := flag.String("parts", "picture,cost,threads,memory,scaling,kernels", "what to measure")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := b.run(ctx, strings.Split(*parts, ","))
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func (b *bench) run(ctx context.Context, parts []string) error {
	if b.input == "" {
		return errors.New("name a clip with -i")
	}
	measures := map[string]func(context.Context) error{"picture": b.pictures, "cost": b.costs, "threads": b.threads, "memory": b.memory, "scaling": b.scaling, "kernels": b.kernels}
	for _, part := range parts {
		measure, ok := measures[part]
		if !ok {
			return fmt.Errorf("no part is called %q: there are picture, cost, threads, memory, scaling and kernels", part)
		}
		if err := measure(ctx); err != nil {
			return err
		}
		fmt.Println()
	}
	return nil
}

// load reads a clip at a size. It is played at frameRate, whatever its own.
func loadClip(ctx context.Context, input string, size image.Point, frames int) (*sim.Clip, error) {
	clip, err := sim.LoadClip(ctx, input, source.Options{Size: size, Frames: frames})
	if err != nil {
		return nil, err
	}
	clip.Format = media.Format{Width: clip.Format.Width, Height: clip.Format.Height, Rate: media.Ratio{Num: frameRate, Den: 1}}
	return clip, nil
}

// row prints a line of a Markdown table.
func row(cells ...string) { fmt.Println("| " + strings.Join(cells, " | ") + " |") }

func heading(cells ...string) {
	row(cells...)
	fmt.Println(strings.Repeat("|---", len(cells)) + "|")
}
