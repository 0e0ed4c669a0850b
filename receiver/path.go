package receiver

import (
	"time"

	"tightrope/internal/media"
	"tightrope/internal/session/window"
	"tightrope/proto"
)

const (
	// reportDelay gathers a few arrivals into one report. A gap is reported at once.
	reportDelay = 10 * time.Millisecond
	reportEvery = 16 // packets, at most
	// urgentCredit is how much of the allowance may be saved for news of a loss. That is sent again
	// urgentEchoes times, since the way back loses packets too and a resend cannot wait.
	urgentCredit, urgentEchoes, echoDelay = 150 * time.Millisecond, 2, 5 * time.Millisecond
	// punctuality is how late a packet may be for timers' sake. It exceeds the sender's margin, so that a report of
	// its absence is believed.
	punctuality = 4 * time.Millisecond
	// followUp is when a gap that is still open is no longer reordering, even to a wary sender.
	followUp = 60 * time.Millisecond
	// repeatDelay spaces the reports that only repeat, in case the last was lost.
	repeatDelay = 20 * time.Millisecond
	// An arrival is repeated for reportedTime, unless reportedCount newer ones push it out.
	reportedTime  = 200 * time.Millisecond
	reportedCount = 48
	leastTold     = 3
	// offsetSpan is short enough to follow a change of route, or of the clocks, within seconds.
	offsetSpan = 3 * time.Second
	// laneSize is a power of two that holds what a busy receiver reads between two reports.
	laneSize = 512
	// laneTimeout is a silence after which sequence numbers may have wrapped unseen.
	laneTimeout = 2 * time.Second
)

// path is the log of arrivals on one path.
type path struct {
	index int
	lanes [proto.Lanes]lane
	// urgent says that the next report tells of a gap, or of a frame's tail.
	urgent bool
	// offset is the least of arrival time less sending time: the clocks' difference and the delay.
	offset     window.Min
	heard      time.Duration
	reportAt   time.Duration
	unreported int
	// repeats is how many more reports to send if nothing arrives.
	repeats int
	// longest is the longest datagram that the path has brought, and so a size that it can carry.
	longest int
	// allowance is the rate of feedback that the sender asks for, if it does. It lets an urgent report
	// go from urgentAt, and any other from usualAt.
	allowance         media.Bitrate
	urgentAt, usualAt time.Duration
	echoes            int
	// spacing is the usual time between two packets of a frame, and missedAt when the next will be overdue.
	spacing, missedAt time.Duration
}

type lane struct {
	used   bool
	newest uint16
	// unreported is how far back from newest the arrivals reach that no report has told of.
	unreported int
	// told counts the reports since.
	told     int
	arrivals [laneSize]time.Duration // never if missing
}

func newPath(index int) *path {
	return &path{index: index, offset: window.Min{Span: offsetSpan}, reportAt: never, missedAt: never}
}

// record logs a packet, and says whether it is its lane's newest, or was seen before.
// Leads says that it is of a newer frame than any before it.
func (p *path) record(packet *proto.Packet, leads bool, now time.Duration, stats *Stats) (fresh, duplicate bool) {
	if now-p.heard > laneTimeout {
		clear(p.lanes[:])
	}
	l := &p.lanes[packet.Kind.Lane()]
	ahead := int(int16(packet.Sequence - l.newest))
	slot := &l.arrivals[packet.Sequence%laneSize]
	// Reordering does not explain this, so the number that we took for the newest was false.
	resync := (ahead <= -laneSize || ahead <= 0 && leads) && now-l.arrivals[l.newest%laneSize] > silence
	switch {
	case !l.used || resync:
		// What came before the first packet heard is missing too, as far as the sender need know.
		for i := range l.arrivals {
			l.arrivals[i] = never
		}
		ahead, l.unreported = 1, 0
	case ahead > 0:
		for i := range min(ahead, laneSize) {
			l.arrivals[(packet.Sequence-uint16(i))%laneSize] = never
		}
		stats.Lost += int64(ahead - 1)
	case ahead <= -laneSize || *slot != never:
		return false, true
	default:
		stats.Lost = max(0, stats.Lost-1)
	}
	if ahead > 0 {
		l.used, l.newest = true, packet.Sequence
	}
	if l.unreported > 0 {
		l.unreported += max(ahead, 0)
	}
	l.unreported = min(max(l.unreported, 1, 1-ahead), laneSize)
	*slot, p.heard, p.repeats = now, now, 3
	// A report that would only have repeated the last can wait for more arrivals, like any other.
	if p.unreported == 0 && p.reportAt > now {
		p.reportAt = max(now+reportDelay, p.usualAt)
	}
	// A report that is nearly due goes now, which saves waking for it.
	if p.unreported++; ahead != 1 || p.allowance == 0 && (p.unreported >= reportEvery || packet.Kind == proto.Heartbeat) {
		p.hurry(now)
	} else if p.reportAt-now < reportDelay/4 {
		p.reportAt = now
	}
	return ahead > 0, false
}

// expect follows a train, given the time since the packet before. In a burst of losses nothing arrives to show
// the gap, so a report then says that nothing has.
func (p *path) expect(packet *proto.Packet, gap, now time.Duration) {
	if packet.Index > 0 {
		p.spacing += (min(gap, 2*p.spacing+punctuality) - p.spacing) / 8
	}
	if p.missedAt = never; packet.Index+1 < packet.Count {
		p.missedAt = now + p.spacing*4/3 + punctuality
	}
}

// hurry brings the next report forward, as far as the allowance goes, and has it repeated soon.
func (p *path) hurry(now time.Duration) {
	p.urgent, p.echoes, p.reportAt = true, urgentEchoes, min(p.reportAt, max(now, p.urgentAt))
}

// charge takes a report out of the allowance. Those that can wait keep to half of it, which leaves the
// rest for news of losses.
func (p *path) charge(bytes int, now time.Duration) {
	if p.allowance == 0 {
		p.urgentAt, p.usualAt = 0, 0
		return
	}
	const ipHeader = 28
	cost := p.allowance.Time(float64(bytes + ipHeader))
	p.urgentAt = max(p.urgentAt, now-urgentCredit) + cost
	p.usualAt = max(now+2*cost, p.urgentAt+urgentCredit/2)
	if p.echoes >= 0 {
		p.usualAt = min(p.usualAt, max(now+followUp, p.urgentAt))
	}
	if p.echoes--; p.echoes >= 0 && p.urgentAt < now-urgentCredit/2 {
		p.reportAt = now + echoDelay
	} else if p.reportAt != never {
		p.reportAt = max(p.reportAt, p.usualAt)
	}
}

func wireClock(t time.Duration) uint32 {
	return uint32(t/time.Second)<<16 + uint32(t%time.Second<<16/time.Second)
}

// report fills in the arrivals, and sets the time of the next report.
func (p *path) report(f *proto.Feedback, now time.Duration) {
	f.Clock = wireClock(now)
	for i := range p.lanes {
		p.lanes[i].report(&f.Arrivals[i], now)
	}
	p.unreported, p.reportAt = 0, never
	if p.repeats--; p.repeats > 0 {
		p.reportAt = now + repeatDelay
	}
}

// report reaches back to an arrival that is old news, so that every gap since is covered.
func (l *lane) report(arrivals *proto.Arrivals, now time.Duration) {
	arrivals.Ago = arrivals.Ago[:0]
	// A lane with nothing new is left out, once its last arrival has been told often enough.
	if l.told++; l.unreported > 0 {
		l.told = 0
	}
	if !l.used || l.told >= leastTold && now-l.arrivals[l.newest%laneSize] > reportedTime {
		return
	}
	count := 1
	for ; count < reportedCount; count++ {
		if at := l.arrivals[(l.newest-uint16(count-1))%laneSize]; at != never && now-at > reportedTime {
			break
		}
	}
	count, l.unreported = max(count, l.unreported), 0
	arrivals.First = l.newest - uint16(count-1)
	for i := range count {
		ago := proto.Missing
		if at := l.arrivals[(arrivals.First+uint16(i))%laneSize]; at != never {
			ago = max(0, now-at)
		}
		arrivals.Ago = append(arrivals.Ago, ago)
	}
}
