package experiment

import (
	"math"
	"slices"
	"time"

	"tightrope/internal/lab/sim"
	"tightrope/internal/media"
	"tightrope/internal/study"
	"tightrope/internal/video/picture"
)

// audit sets each frame's plan beside what the receiver decoded of it. Errors are sums of squares.
type audit struct {
	clip *sim.Clip
	// first and end bound the frames that count.
	first, end int64
	plans      map[int64]study.Frame

	frames, slices, lost float64
	// fresh is what losses added to their own slices, and damage all that they added to any.
	planned, decoded struct{ distortion, concealed float64 }
	losses, lasting  float64
	fresh, damage    float64
}

func newAudit(t Trial, first int) *audit {
	return &audit{clip: t.Clip, first: int64(first), end: int64(t.Frames), plans: map[int64]study.Frame{}}
}

func (a *audit) onPlan(frame study.Frame) {
	if frame.Number >= a.first && frame.Number < a.end {
		a.plans[frame.Number] = study.Frame{Forecasts: slices.Clone(frame.Forecasts), Lasting: frame.Lasting}
	}
}

// watch shows a run's pictures to its screen and to the audit.
func (a *audit) watch(run *sim.Run) {
	run.OnFrame = func(frame *media.Frame, now time.Duration) {
		run.Screen.Show(frame, now)
		a.onShown(frame)
	}
}

func (a *audit) onShown(frame *media.Frame) {
	plan, ok := a.plans[frame.Number]
	source := a.clip.Frame(int(frame.Number))
	if delete(a.plans, frame.Number); !ok || frame.Image.Rect != source.Rect {
		return
	}
	a.frames++
	for _, s := range plan.Forecasts {
		decoded := float64(picture.SquaredError(source, frame.Image, s.Top, min(s.Top+s.Height, source.Rect.Dy())))
		a.slices, a.losses, a.damage = a.slices+1, a.losses+s.Loss, a.damage+decoded-s.Coded
		a.planned.distortion += (1-s.Loss)*s.Received + s.Loss*s.Concealed
		a.decoded.distortion += decoded
		concealed := func(shown media.Slice) bool {
			return shown.Fate == media.FateConcealed && shown.Top <= s.Top && s.Top < shown.Top+shown.Height
		}
		if slices.ContainsFunc(frame.Slices, concealed) {
			a.lost, a.lasting, a.fresh = a.lost+1, a.lasting+plan.Lasting, a.fresh+decoded-s.Received
			a.planned.concealed, a.decoded.concealed = a.planned.concealed+s.Concealed, a.decoded.concealed+decoded
		}
	}
}

func (a *audit) result() Audit {
	pixels := float64(a.clip.Format.Width * a.clip.Format.Height)
	return Audit{
		MSE:       Ratio{a.planned.distortion / pixels, a.decoded.distortion / pixels, a.frames},
		Loss:      Ratio{100 * a.losses, 100 * a.lost, a.slices},
		Concealed: Ratio{a.planned.concealed / pixels, a.decoded.concealed / pixels, a.lost * a.frames / max(a.slices, 1)},
		Lasting:   Ratio{a.fresh * a.lasting / max(a.lost, 1), a.damage, a.fresh},
	}
}

// Audit is the sender's model beside the receiver's pictures.
type Audit struct {
	// MSE is that of the frames sent, and Loss the percentage of slices lost after repair.
	MSE, Loss Ratio
	// Concealed is the MSE of a lost slice, and Lasting how many times over its damage is seen.
	Concealed, Lasting Ratio
}

// Ratio is a planned and a real sum, over a common one.
type Ratio struct{ Planned, Real, Over float64 }

func (a *Audit) ratios() []*Ratio { return []*Ratio{&a.MSE, &a.Loss, &a.Concealed, &a.Lasting} }

func (a *Audit) add(other Audit) {
	for i, r := range other.ratios() {
		sum := a.ratios()[i]
		sum.Planned, sum.Real, sum.Over = sum.Planned+r.Planned, sum.Real+r.Real, sum.Over+r.Over
	}
}

func (a *Audit) columns() (columns []Column) {
	for i, name := range []string{"frame_mse", "slice_loss_pct", "concealed_mse", "damage_frames"} {
		r := *a.ratios()[i]
		if r.Over <= 0 {
			r.Over = math.NaN()
		}
		columns = append(columns, Column{"planned_" + name, r.Planned / r.Over}, Column{name, r.Real / r.Over})
	}
	return columns
}
