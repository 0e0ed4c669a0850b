package transport

import (
	"cmp"
	"time"

	"tightrope/internal/media"
	"tightrope/proto"
	"tightrope/sender/internal/congestion"
	"tightrope/xlayer"
)

// reportLife is how long a channel report holds. They come many times a second.
const reportLife = time.Second

// radio is the emulated radio or priced network, if the path has one. On it a packet's load is its
// airtime, counted in bytes at the medium's nominal rate.
type radio struct {
	medium xlayer.Medium
	until  time.Duration
	// most bounds the rate that a report may claim.
	most media.Bitrate
	// links is the medium's menu, which takes some work to build.
	links []xlayer.Link
	tags  []xlayer.Tag
	// room is the load that could cross by the next frame's deadline, after encoding and the backlog.
	room float64
	// timeDebt and costDebt are what was sent outside any frame's plan, and is still to be paid for.
	timeDebt xlayer.Seconds
	costDebt xlayer.Cost
}

func (r *radio) active(now time.Duration) bool { return now < r.until && r.medium.Kind != xlayer.Plain }

func (t *Transport) onChannelReport(report proto.ChannelReport, now time.Duration) {
	known := t.radio.active(now)
	if t.radio.onReport(report, now); !known && t.radio.active(now) {
		t.reconsiderKey(now)
	}
}

func (r *radio) onReport(report proto.ChannelReport, now time.Duration) {
	if r.until == Never || !xlayer.MediumKind(report.Kind).Valid() {
		return
	}
	// The latest fade is a round trip old, and the next packet's is drawn anew, so only the mean helps.
	medium := xlayer.Medium{
		Kind: xlayer.MediumKind(report.Kind), Rate: min(max(float64(report.Rate), float64(congestion.MinRate)), float64(r.most)),
		SNR: xlayer.Decibels(report.SNR), CapacityRate: report.CapacityRate, Deadline: r.medium.Deadline,
		HeaderSaving: min(int(report.HeaderSaving), ipHeader+proto.UsualHeader+proto.TagHeader),
	}
	if medium != r.medium {
		r.medium, r.links = medium, nil
	}
	r.until = now + reportLife
}

func (r *radio) nominal() media.Bitrate { return media.Bitrate(r.medium.Rate) }

// menu returns the link options for the next frame, whose packets are of use for hold after its capture.
func (r *radio) menu(hold time.Duration) ([]xlayer.Link, []xlayer.Tag) {
	if r.until != Never {
		// With no room at all, every class would seem useless and nothing would be sent.
		deadline := max(r.nominal().Time(r.room), hold/2)
		// Rounding spares us a new menu for every millisecond's change.
		if rounded := xlayer.Seconds(deadline.Round(5 * time.Millisecond).Seconds()); rounded != r.medium.Deadline && r.medium.Kind == xlayer.DiffServ {
			r.medium.Deadline, r.links = rounded, nil
		}
	}
	if r.links == nil {
		r.tags = r.medium.Tags()
		r.links = r.medium.Links(r.tags)
	}
	return r.links, r.tags
}

// costRate is the cost allowed for each second on the medium.
func (r *radio) costRate(energy float64) xlayer.Cost {
	// A budget in the middle of the menu leaves room to choose both ways.
	const usualPrice = 2
	switch r.medium.Kind {
	case xlayer.DiffServ:
		return xlayer.Cost(cmp.Or(energy, usualPrice) * r.medium.Rate)
	case xlayer.MCS:
		return 0
	default:
		return xlayer.Cost(cmp.Or(energy, xlayer.ReferencePower))
	}
}

// paceClasses sends a priced network's packets no faster than it takes them. In its queues dearer
// packets would overtake, and the rest be later than planned.
func (t *Transport) paceClasses(now time.Duration) {
	for _, p := range t.paths {
		if t.radio.active(now) && t.radio.medium.Kind == xlayer.DiffServ && t.started {
			p.pace = t.radio.nominal()
		}
	}
}
