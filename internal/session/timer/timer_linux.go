package timer

import (
	"os"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Timer is a timerfd. Its calls are raw, as those of package udp are.
type Timer struct {
	fd      uintptr
	file    *os.File
	raw     syscall.RawConn
	expired func(fd uintptr) bool // bound once, since a closure is an allocation
	count   uint64
}

// New returns a timer that is not set. It must be closed.
func New() (*Timer, error) {
	fd, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("timerfd_create", err)
	}
	t := &Timer{fd: uintptr(fd), file: os.NewFile(uintptr(fd), "timer")}
	t.expired = func(fd uintptr) bool {
		_, _, errno := unix.RawSyscall(unix.SYS_READ, fd, uintptr(unsafe.Pointer(&t.count)), unsafe.Sizeof(t.count))
		return errno == 0
	}
	t.raw, err = t.file.SyscallConn()
	return t, err
}

// Set replaces any earlier setting. It may not be called after Close.
func (t *Timer) Set(after time.Duration) error {
	// Zero would disarm it, and a 32-bit system counts no further than this.
	const longest = (1<<31 - 1) * time.Second
	spec := unix.ItimerSpec{Value: unix.NsecToTimespec(min(max(after, 1), longest).Nanoseconds())}
	if _, _, errno := unix.RawSyscall6(unix.SYS_TIMERFD_SETTIME, t.fd, 0, uintptr(unsafe.Pointer(&spec)), 0, 0, 0); errno != 0 {
		return os.NewSyscallError("timerfd_settime", errno)
	}
	return nil
}

// Wait reports false once the timer is closed.
func (t *Timer) Wait() bool { return t.raw.Read(t.expired) == nil }

// Close ends a Wait.
func (t *Timer) Close() error { return t.file.Close() }
