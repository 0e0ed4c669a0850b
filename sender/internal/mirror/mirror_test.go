package mirror

import (
	"errors"
	"image"
	"testing"

	"tightrope/internal/app/source/scene"
	"tightrope/internal/media"
	"tightrope/internal/study"
	"tightrope/internal/video/codec"
	"tightrope/internal/video/h264"
	"tightrope/internal/video/picture"
	"tightrope/sender/internal/job"
)

// sent returns a mirror of a key frame and two more, of two slices each, and the encoder's pictures.
func sent(t *testing.T, risk float64) (m *Mirror, pictures []*image.YCbCr) {
	t.Helper()
	params := h264.Params{Width: 64, Height: 64, FrameNumBits: 8, RateNum: 4, RateDen: 1, References: 2}
	encoder, err := codec.NewEncoder(&params)
	if err != nil {
		t.Fatal(err)
	}
	defer encoder.Close()
	m = New(Config{Params: params, Tracer: &study.Tracer{}})
	t.Cleanup(m.Close)
	drawing, source := scene.New(media.Format{Width: 64, Height: 64, Rate: media.Ratio{Num: 1, Den: 1}}), picture.New(64, 64)
	var last *image.YCbCr
	for number := range 3 {
		drawing.Draw(source, number)
		f := &Frame{Number: int64(number), Layout: h264.Layout{Rows: 4, SliceRows: 2}, Risk: []float64{risk, risk}}
		if f.Slices, last, err = encoder.Encode(codec.Job{Source: source, Reference: last, Preset: "veryfast", SliceRows: 2, QP: []int{24, 24}}); err != nil {
			t.Fatal(err)
		}
		if err := m.Add(f); err != nil {
			t.Fatal(err)
		}
		pictures = append(pictures, last)
	}
	return m, pictures
}

func TestWhatTheMirrorMakesOfNews(t *testing.T) {
	whole := job.Outcome{Frame: 0, Final: true}
	for _, c := range []struct {
		name      string
		unsteered bool
		news      []job.Outcome
		// shows is which of the encoder's pictures the receiver now has, or -1 for none of them.
		shows           int
		damaged, adrift bool
	}{
		{name: "all arrived", news: []job.Outcome{whole, {Frame: 1, Final: true}}, shows: 2},
		{name: "the newest is lost", news: []job.Outcome{whole, {Frame: 1, Final: true}, {Frame: 2, Final: true, Slices: 3}}, shows: 1, damaged: true},
		{name: "it is doomed", news: []job.Outcome{whole, {Frame: 2, Slices: 3, Risk: 0.9}}, shows: 1, damaged: true},
		{name: "it is at some risk", news: []job.Outcome{whole, {Frame: 2, Slices: 3, Risk: 0.3}}, shows: 2},
		{name: "its reference lost a slice", news: []job.Outcome{whole, {Frame: 1, Final: true, Slices: 2}}, shows: -1, damaged: true},
		{name: "unsteered", unsteered: true, news: []job.Outcome{whole, {Frame: 1, Final: true, Slices: 2}}, shows: 2, adrift: true},
		{name: "a verdict was missed", news: []job.Outcome{{Frame: 1, Final: true}}, shows: 2, adrift: true},
	} {
		m, pictures := sent(t, 0)
		m.Unsteered = c.unsteered
		if err := m.Learn(c.news); err != nil {
			t.Fatal(err)
		}
		shows := -1
		for i, p := range pictures {
			if picture.Equal(p, m.Newest().Picture) {
				shows = i
			}
		}
		if shows != c.shows || m.Damaged() != c.damaged || m.Adrift() != c.adrift {
			t.Errorf("%s: shows picture %d, damaged %t, adrift %t", c.name, shows, m.Damaged(), m.Adrift())
		}
	}
}

func TestDriftGrowsWithRiskAndEndsWithTheVerdicts(t *testing.T) {
	before := -1.0
	for _, risk := range []float64{0, 0.05, 0.3} {
		m, _ := sent(t, risk)
		if err := m.Estimate(8); err != nil {
			t.Fatal(err)
		}
		drift := m.Inherited(0, 4)
		if drift <= before || m.Certain() != (risk == 0) {
			t.Errorf("at a risk of %g the drift is %.0f, after %.0f", risk, drift, before)
		}
		before = drift
		if err := m.Learn([]job.Outcome{{Frame: 0, Final: true}, {Frame: 1, Final: true}, {Frame: 2, Final: true}}); err != nil {
			t.Fatal(err)
		}
		if err := m.Estimate(8); err != nil || !m.Certain() {
			t.Errorf("with every verdict in, drift remains: %v", err)
		}
	}
}

func TestAHurriedCoderHeedsSmallRisksOnlyWhereLossesStayUnmended(t *testing.T) {
	whole := []job.Outcome{{Frame: 0, Final: true}, {Frame: 1, Final: true}}
	hurt := []job.Outcome{{Frame: 0, Final: true}, {Frame: 1, Final: true, Slices: 2}}
	for name, c := range map[string]struct {
		risk             float64
		news             []job.Outcome
		openLoop, drifts bool
	}{
		"all mended": {0.1, whole, false, false}, "a large risk": {0.3, whole, false, true}, "no feedback": {0.1, nil, true, true},
		"a loss stayed": {0.1, hurt, false, true}, "and the risk is tiny": {0.01, hurt, false, false},
	} {
		m, _ := sent(t, c.risk)
		m.OpenLoop = c.openLoop
		if err := errors.Join(m.Learn(c.news), m.Estimate(2)); err != nil || m.Certain() == c.drifts {
			t.Errorf("%s: certain %t, %v", name, m.Certain(), err)
		}
	}
}

func TestWithoutResynchronisationALossStaysAsDrift(t *testing.T) {
	verdicts := []job.Outcome{{Frame: 0, Final: true}, {Frame: 1, Final: true, Slices: 2}, {Frame: 2, Final: true}}
	exact, pictures := sent(t, 0)
	open, _ := sent(t, 0)
	open.config.NoResync = true
	for _, m := range []*Mirror{exact, open} {
		if err := errors.Join(m.Learn(verdicts), m.Estimate(8)); err != nil {
			t.Fatal(err)
		}
	}
	if !picture.Equal(open.Newest().Picture, pictures[2]) || !open.Astray() || exact.Astray() {
		t.Fatal("only the mirror that does not resynchronise should keep its pictures, and be astray")
	}
	want := float64(picture.SquaredError(pictures[2], exact.Newest().Picture, 0, 64))
	if got := open.Inherited(0, 4); got < want/2 || got > 2*want {
		t.Errorf("the drift is %.0f, and the receiver's picture differs by %.0f", got, want)
	}
}
