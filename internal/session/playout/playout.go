// Package playout is when the receiver gives up on a frame, which the sender plans by too, and when it shows one.
package playout

import "time"

const (
	// Patience is how long past its deadline a frame is waited for if it holds up no other:
	// a key frame, or the last before a pause.
	Patience = time.Second
	// SoundGrace is how long past its deadline sound is waited for: one block, which a player's buffer covers.
	SoundGrace = 20 * time.Millisecond
	// mostGrace keeps a slow source's frames from being late by much.
	mostGrace = 50 * time.Millisecond
)

// Grace is how long past its deadline a frame with nothing to show is waited for. Concealing it
// would only leave the last picture on screen, so until the next frame is due waiting costs nothing.
func Grace(interval time.Duration) time.Duration { return min(interval, mostGrace) }

// Decoding is the time allowed for decoding and handing over a picture, on a machine several times
// slower than a desktop.
func Decoding(width, height int) time.Duration {
	return 5*time.Millisecond + time.Duration(width*height)*6*time.Nanosecond
}

// Margin is how far short of the deadline the presentation clock stays: as much as a timer may be late, and more
// for large pictures, since an output that copies them is held up for longer.
func Margin(width, height int, hold time.Duration) time.Duration {
	const timer, pixel = 5 * time.Millisecond, 24 * time.Nanosecond
	return timer + min(time.Duration(width)*time.Duration(height)*pixel, hold/6)
}
