//go:build !linux

package timer

import (
	"math"
	"time"
)

// Timer is Go's own timer, which kqueue wakes finely enough.
type Timer struct {
	timer  *time.Timer
	closed chan struct{}
}

// New returns a timer that is not set. It must be closed.
func New() (*Timer, error) { return &Timer{time.NewTimer(math.MaxInt64), make(chan struct{})}, nil }

// Set replaces any earlier setting. It may not be called after Close.
func (t *Timer) Set(after time.Duration) error {
	t.timer.Reset(after)
	return nil
}

// Wait reports false once the timer is closed.
func (t *Timer) Wait() bool {
	select {
	case <-t.timer.C:
		return true
	case <-t.closed:
		return false
	}
}

// Close ends a Wait.
func (t *Timer) Close() error {
	close(t.closed)
	return nil
}
