// Package timer wakes one goroutine when packets are due. On Linux an idle Go program's own timers wake
// in whole milliseconds, which bunches the packets of a fast link, and each costs several wake-ups.
package timer
