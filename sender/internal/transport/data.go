package transport

import (
	"time"

	"tightrope/internal/session/datagram"
	"tightrope/proto"
	"tightrope/sender/internal/congestion"
)

// dataShare is the most of the link that data takes, with its copies.
const dataShare = 1.0 / 3

// timekeeper returns the path that best knows the present receiver's clock, or nil.
func (t *Transport) timekeeper() (best *path) {
	for _, p := range t.paths {
		if p.receiver == t.receiver && p.reports.offsetAt != 0 && (best == nil || p.reports.offsetAt > best.reports.offsetAt) {
			best = p
		}
	}
	return best
}

// dataLife is the latency, less the doubt in the clocks' difference until a trip has likely met no queue.
func (t *Transport) dataLife(p *path, now time.Duration) time.Duration {
	if now-p.reports.firstTrip < rttSpan {
		return t.config.Latency - p.reports.doubt
	}
	return t.config.Latency
}

func (t *Transport) dataRoom() int { return t.config.MTU - proto.MaxHeader }

func (t *Transport) setDataTerms(p *path) {
	t.data.SetTerms(datagram.Terms{
		Instance: t.receiver, Latency: t.config.Latency, RTT: p.loadedRTT(),
		Rate: dataShare * max(t.total, congestion.MinRate).Bytes(time.Second), Room: t.dataRoom(),
	})
}

// SendData queues a datagram for the receiver.
func (t *Transport) SendData(data []byte, now time.Duration) error {
	p := t.timekeeper()
	switch {
	case p == nil || !t.connected(now) || t.endedAt != Never:
		return t.data.Refuse(datagram.ErrNoPeer)
	case !datagram.Fits(data, t.dataRoom()):
		return t.data.Refuse(datagram.ErrTooLong)
	}
	return t.data.Send(data, p.onWire(now+t.dataLife(p, now)+p.reports.offset), now)
}

func (t *Transport) onData(stream uint32, payload []byte, now time.Duration) {
	if p := t.timekeeper(); p != nil && t.config.Data && stream == t.config.Stream {
		t.data.Receive(payload, func(born uint32) time.Duration {
			return t.dataLife(p, now) + min(datagram.Until(born, p.onWire(now+p.reports.offset)), 0)
		}, now)
	}
}

// NextData returns a datagram from the receiver.
func (t *Transport) NextData(now time.Duration) ([]byte, bool) { return t.data.Next(now) }
