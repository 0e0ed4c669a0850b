package udp

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

var quiet = slog.New(slog.DiscardHandler)

func listen(t *testing.T, address string) *Conn {
	t.Helper()
	c, err := Listen(address, quiet)
	if err != nil && strings.HasPrefix(address, "[") {
		t.Skip("no IPv6:", err)
	}
	must(t, err)
	t.Cleanup(func() { _ = c.Close() })
	return c
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func send(t *testing.T, c *Conn, d Datagram) {
	t.Helper()
	c.Queue(d)
	must(t, c.Flush())
}

func receive(t *testing.T, c *Conn) []Datagram {
	t.Helper()
	batch, err := c.Receive(time.Now().Add(10 * time.Second))
	must(t, err)
	if len(batch) == 0 {
		t.Fatal("nothing arrived")
	}
	return batch
}

func TestRepliesLeaveFromTheAddressWrittenTo(t *testing.T) {
	second := "127.0.0.1"
	if runtime.GOOS == "linux" {
		second = "127.0.0.2" // not the address that routing would choose
	}
	for _, c := range []struct{ server, client, to string }{
		{"0.0.0.0:0", "127.0.0.1:0", second},
		{":0", "127.0.0.1:0", second},
		{":0", "[::1]:0", "::1"},
	} {
		t.Run(c.server+" from "+c.client, func(t *testing.T) {
			server, client := listen(t, c.server), listen(t, c.client)
			to := netip.AddrPortFrom(netip.MustParseAddr(c.to), server.Addr().Port())
			send(t, client, Datagram{Data: []byte("ping"), Peer: to})
			ping := receive(t, server)[0]
			if ping.Peer != client.Addr() {
				t.Errorf("came from %v, want %v", ping.Peer, client.Addr())
			}
			send(t, server, ping)
			if pong := receive(t, client)[0]; pong.Peer != to || string(pong.Data) != "ping" {
				t.Errorf("reply %q from %v, want it from %v", pong.Data, pong.Peer, to)
			}
		})
	}
}

func TestBatchesKeepOrderAndSurviveARefusedDatagram(t *testing.T) {
	server, client := listen(t, "127.0.0.1:0"), listen(t, "127.0.0.1:0")
	const count = 2*BatchSize + 5
	for i := range count {
		client.Queue(Datagram{Data: []byte{byte(i)}, Peer: server.Addr()})
		if i == 3 {
			client.Queue(Datagram{Data: make([]byte, 1<<17), Peer: server.Addr()})
			client.Queue(Datagram{Data: make([]byte, MaxDatagram+1), Peer: server.Addr()})
		}
	}
	if err := client.Flush(); !errors.Is(err, unix.EMSGSIZE) {
		t.Errorf("Flush: %v, want EMSGSIZE", err)
	}
	for next := 0; next < count; {
		for _, d := range receive(t, server) {
			if !bytes.Equal(d.Data, []byte{byte(next)}) {
				t.Fatalf("datagram %d is %.8x", next, d.Data)
			}
			next++
		}
	}
}

func TestArrivalTimeIsTheKernelsAndAPastDeadlineStillReads(t *testing.T) {
	server, client := listen(t, "127.0.0.1:0"), listen(t, "127.0.0.1:0")
	// Linux turns its stamps on a moment after the first socket asks.
	for range 100 {
		send(t, client, Datagram{Data: []byte{1}, Peer: server.Addr()})
		time.Sleep(5 * time.Millisecond)
		asked := time.Now()
		batch, err := server.Receive(asked.Add(-time.Second))
		must(t, err)
		if len(batch) > 0 && batch[0].Arrived.Before(asked) {
			return
		}
	}
	t.Error("no datagram was stamped before it was read")
}

func TestEachDatagramHasItsOwnMark(t *testing.T) {
	for address, option := range map[string][2]int{
		"127.0.0.1:0": {unix.IPPROTO_IP, unix.IP_RECVTOS},
		"[::1]:0":     {unix.IPPROTO_IPV6, unix.IPV6_RECVTCLASS},
	} {
		t.Run(address, func(t *testing.T) {
			server, client := listen(t, address), listen(t, address)
			must(t, server.raw.Control(func(fd uintptr) { must(t, unix.SetsockoptInt(int(fd), option[0], option[1], 1)) }))
			marks := []uint8{46, 0, 10}
			for _, mark := range marks {
				client.Queue(Datagram{Data: []byte{1}, Peer: server.Addr(), DSCP: mark})
			}
			must(t, client.Flush())
			for _, mark := range marks {
				control := make([]byte, 2*controlSize)
				_, n, _, _, err := server.socket.ReadMsgUDP(make([]byte, 1), control)
				must(t, err)
				messages, err := unix.ParseSocketControlMessage(control[:n])
				must(t, err)
				if got := messages[len(messages)-1].Data[0] >> dscpShift; got != mark {
					t.Errorf("DSCP %d, want %d", got, mark)
				}
			}
		})
	}
}

func TestWakeEndsAWait(t *testing.T) {
	c := listen(t, "127.0.0.1:0")
	for range 100 {
		var waker sync.WaitGroup
		waker.Go(c.Wake)
		_, err := c.Receive(time.Time{})
		must(t, err)
		waker.Wait()
	}
}

func TestNoAllocationPerPacket(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux has batches")
	}
	server, client := listen(t, ":0"), listen(t, "127.0.0.1:0")
	d := Datagram{Data: make([]byte, 1200), Peer: netip.AddrPortFrom(client.Addr().Addr(), server.Addr().Port()), DSCP: 46}
	perBatch := testing.AllocsPerRun(50, func() {
		for range BatchSize {
			client.Queue(d)
		}
		_ = client.Flush()
		for n := 0; n < BatchSize; {
			n += len(receive(t, server))
		}
	})
	if perBatch > 0 {
		t.Errorf("%v allocations for %d packets", perBatch, BatchSize)
	}
}

func TestPathWaitsForItsNameAndHearsOnlyItsDestination(t *testing.T) {
	server, stranger := listen(t, "127.0.0.1:0"), listen(t, "127.0.0.1:0")
	path, err := NewPath(fmt.Sprint("studio.test:", server.Addr().Port()), "127.0.0.1", quiet)
	must(t, err)
	var lookups atomic.Int32
	path.lookup = func(context.Context, string, string) ([]netip.Addr, error) {
		if lookups.Add(1) == 1 {
			return nil, &net.DNSError{IsNotFound: true}
		}
		return []netip.Addr{netip.IPv6Loopback(), server.Addr().Addr()}, nil
	}
	path.Queue([]byte("too early"), 0)
	path.Flush()
	heard := make(chan string, 2)
	go path.Run(t.Context(), func(batch []Datagram) { heard <- string(batch[0].Data) })
	<-path.Ready()
	path.Queue([]byte("hello"), 0)
	path.Flush()
	hello := receive(t, server)[0]
	send(t, stranger, Datagram{Data: []byte("stranger"), Peer: hello.Peer})
	send(t, server, hello)
	if got := <-heard; got != "hello" {
		t.Errorf("heard %q", got)
	}
}

func TestPathTakesTheFamilyThatItsInterfaceHas(t *testing.T) {
	listen(t, "[::1]:0") // skips a machine without IPv6
	loopback, err := net.InterfaceByIndex(1)
	must(t, err)
	four, six := netip.MustParseAddr("127.0.0.1"), netip.IPv6Loopback()
	path, err := NewPath("studio.test:5004", loopback.Name, quiet)
	must(t, err)
	path.lookup = func(context.Context, string, string) ([]netip.Addr, error) { return []netip.Addr{six, four}, nil }
	for _, c := range []struct {
		locals []netip.Addr
		want   netip.Addr
	}{
		{interfaceAddrs(loopback.Name), four},
		{[]netip.Addr{six}, six},
		{[]netip.Addr{netip.MustParseAddr("169.254.0.9"), six}, six},
	} {
		path.locals = func(string) []netip.Addr { return c.locals }
		if peer, err := path.Peer(t.Context()); peer.Addr() != c.want || !slices.Contains(c.locals, c.want) {
			t.Errorf("from %v: %v, %v", c.locals, peer, err)
		}
		path.checkName(t.Context(), four)
		if reopened := path.failure.Swap(nil) != nil; reopened != (c.want != four) {
			t.Errorf("from %v, a path that was opened for IPv4 is opened again: %v", c.locals, reopened)
		}
	}
}

func TestPathReopensAfterAFailedSend(t *testing.T) {
	server := listen(t, "127.0.0.1:0")
	path, err := NewPath(server.Addr().String(), "", quiet)
	must(t, err)
	go path.Run(t.Context(), func([]Datagram) {})
	<-path.Ready()
	first := path.route.Load()
	path.Queue(make([]byte, 1<<17), 0)
	path.Flush()
	for r := first; r == first || r == nil; r = path.route.Load() {
		time.Sleep(10 * time.Millisecond)
	}
	path.Queue([]byte("again"), 0)
	path.Flush()
	if got := receive(t, server)[0].Data; string(got) != "again" {
		t.Errorf("got %q", got)
	}
}

func TestBadAddressesAreRefused(t *testing.T) {
	for _, c := range [][2]string{{"host", ""}, {"::1:5004", ""}, {"host:0", ""}, {"host:70000", ""}, {"udp://host:1", ""}, {"[::1]:5004", "127.0.0.1"}} {
		if _, err := NewPath(c[0], c[1], quiet); err == nil {
			t.Errorf("%q via %q was taken", c[0], c[1])
		}
	}
}

func TestOnlyASmallBufferIsReported(t *testing.T) {
	c := listen(t, "127.0.0.1:0")
	for _, size := range []int{wantedBuffer, 64 << 10} {
		var log strings.Builder
		must(t, c.socket.SetReadBuffer(size))
		must(t, c.raw.Control(func(fd uintptr) { size = receiveBuffer(int(fd)) }))
		c.reportBuffer(slog.New(slog.NewTextHandler(&log, nil)))
		if strings.Contains(log.String(), bufferSysctl) != (size < smallBuffer) {
			t.Errorf("with %d bytes the log says %q", size, &log)
		}
	}
}
