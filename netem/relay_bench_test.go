package netem

import (
	"math"
	"net"
	"net/netip"
	"testing"
	"time"

	"tightrope/internal/session/udp"
)

// bareForwarder is the least that a Go relay can do: one read and one write for each datagram.
func bareForwarder(b *testing.B, to netip.AddrPort) netip.AddrPort {
	b.Helper()
	in, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		b.Fatal(err)
	}
	_ = in.SetReadBuffer(4 << 20) // as the relay asks
	out, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(to))
	if err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() { _, _ = in.Close(), out.Close() })
	go func() {
		for buffer := make([]byte, 1<<16); ; {
			n, _, err := in.ReadFromUDPAddrPort(buffer)
			if err != nil {
				return
			}
			_, _ = out.Write(buffer[:n]) // a loss shows at the sink
		}
	}()
	return in.LocalAddr().(*net.UDPAddr).AddrPort()
}

// pump times the passage of video-sized datagrams, keeping few enough under way that no socket
// overflows. Both ends work in batches, so that they cost as little as they can.
func pump(b *testing.B, source, sink *socket, through netip.AddrPort, count int) time.Duration {
	b.Helper()
	const window = 2 * udp.BatchSize
	d, start := udp.Datagram{Data: make([]byte, 1200), Peer: through}, time.Now()
	for sent, received := 0, 0; received < count; {
		if n := min(udp.BatchSize, count-sent); n > 0 && sent-received+n <= window {
			for range n {
				source.conn.Queue(d)
			}
			if err := source.conn.Flush(); err != nil {
				b.Fatal(err)
			}
			sent += n
			continue
		}
		batch, err := sink.conn.Receive(start.Add(patience))
		if len(batch) == 0 {
			b.Fatal("nothing arrived:", err)
		}
		received += len(batch)
	}
	return time.Since(start)
}

// BenchmarkRelay takes turns between the relay and a bare forwarder, so that both meet the same
// machine. In "shaped" every packet crosses a bottleneck and waits for the timer; the rate and the
// delay are such that neither limits the window.
func BenchmarkRelay(b *testing.B) {
	for _, c := range []struct {
		name string
		path Impairments
	}{{"open", Impairments{}}, {"shaped", Impairments{Rate: min(100e9, math.MaxInt), Delay: 10 * time.Microsecond, Jitter: 5 * time.Microsecond}}} {
		b.Run(c.name, func(b *testing.B) {
			const turn = 4096
			source, sink := listenOn(b, "127.0.0.1:0"), listenOn(b, "127.0.0.1:0")
			relay, bare := startRelay(b, "127.0.0.1:0", sink.local, Config{Forward: c.path}).Addr(), bareForwarder(b, sink.local)
			var relayTime, bareTime time.Duration
			for b.Loop() {
				relayTime += pump(b, source, sink, relay, turn)
				bareTime += pump(b, source, sink, bare, turn)
			}
			b.ReportMetric(float64(b.N*turn)/relayTime.Seconds(), "relay-packets/s")
			b.ReportMetric(float64(b.N*turn)/bareTime.Seconds(), "bare-packets/s")
			b.ReportMetric(bareTime.Seconds()/relayTime.Seconds(), "relay/bare")
		})
	}
}
