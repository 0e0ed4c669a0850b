package experiment

import (
	"strings"
	"testing"
)

func TestEachAblationLacksItsIdeaAndTheFullSenderBeatsFixedParity(t *testing.T) {
	e := ablation()
	// A burst or two decide one run, by more than the lead over the best fixed parity.
	rows := setting(t, e, "bursty", 150, 8)
	for _, row := range rows {
		// The share is of packets, and sliding parity is as long as the longest of several frames.
		parity := 100 * row.Value("parity_kbps") / row.Value("video_kbps")
		if want, fixed := map[string]float64{"fixed-10": 10, "fixed-25": 25, "fixed-50": 50}[row.System]; fixed && (parity < 0.9*want || parity > 1.5*want) {
			t.Errorf("%s has %.0f%% of parity", row.System, parity)
		}
		if resends := row.Value("resent_kbps") > 0; resends == (row.System == "no-resend") {
			t.Errorf("%s resends %.0f kbit/s", row.System, row.Value("resent_kbps"))
		}
		if (strings.HasPrefix(row.System, "fixed") || row.System == "no-resend") && row.PSNRLead.Mean < 0.2 {
			t.Errorf("the full sender leads %s by %v dB", row.System, row.PSNRLead)
		}
		if row.System != "full" && row.MSE == rows[0].MSE {
			t.Errorf("%s changes nothing", row.System)
		}
	}
}
