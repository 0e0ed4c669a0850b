package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"image"
	"slices"
)

// setup is how a sender says that it encodes.
type setup struct {
	Preset                 string
	Width, Height, Threads int
}

func pinnedSetup(size image.Point, threads int) setup {
	return setup{hdPreset, size.X, size.Y, threads}
}

func (c setup) String() string {
	return fmt.Sprintf("%s at %dx%d, threads: %d", c.Preset, c.Width, c.Height, c.Threads)
}

// journal takes a sender's log, in JSON and with details.
type journal struct{ bytes.Buffer }

// read returns every setup that the sender took up, and its count of the pictures that it sent.
func (j *journal) read() (setups []setup, frames int) {
	for line := range bytes.Lines(j.Bytes()) {
		var entry struct {
			Msg             string
			Frames, Skipped int
			setup
		}
		switch err := json.Unmarshal(line, &entry); {
		case err != nil:
		case entry.Msg == "encoding":
			setups = append(setups, entry.setup)
		case entry.Msg == "sent":
			frames = entry.Frames - entry.Skipped
		}
	}
	return setups, frames
}

// keptTo fails unless the sender coded as wanted throughout. It starts on one thread, until it has heard the receiver.
func (j *journal) keptTo(want setup) error {
	setups, _ := j.read()
	first := want
	if first.Threads = 1; len(setups) > 1 && setups[0] == first {
		setups = setups[1:]
	}
	if !slices.Equal(setups, []setup{want}) {
		return fmt.Errorf("the sides differ: the sender was to keep to %v, and used %v", want, setups)
	}
	return nil
}
