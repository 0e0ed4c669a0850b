package downlink

import (
	"math"
	"slices"
	"time"

	"tightrope/internal/media"
	"tightrope/internal/schedule"
	"tightrope/xlayer"
)

const (
	// slicesPerFrame is the paper's: one for each macroblock row of QCIF.
	slicesPerFrame = 9
	// instant stands for no time where zero would mean something else.
	instant xlayer.Seconds = 1e-6
)

// scheduling is the part of a user that is its sender's schedule.Scheduler.
type scheduling struct {
	sliceRows, trials int
	solver            xlayer.Solver
	policy            xlayer.Policy
	// rateCurve is the user's place in Station.rateCurves.
	rateCurve    *xlayer.Policy
	hasRateCurve bool
	// frame is the one on the air, and slice the last that was chosen.
	frame *frame
	slice struct {
		state, bytes int
		airtime      xlayer.Seconds
	}
}

// frame is a picture with its trial encodes made, while its slices are
// chosen and sent one by one.
type frame struct {
	due time.Duration
	// left is what remains of its share of airtime, and loan how much more it may take from later frames.
	left, loan xlayer.Seconds
	// solves counts the plans made for trial encodes.
	solves int

	// The draft is empty if the sender skipped the picture.
	schedule.Draft
	plan xlayer.Plan
	// next is the first slice not yet chosen, and bytes what those before it take on the air.
	next, bytes int
}

func (f *frame) chosen() bool { return f.next == len(f.plan.Slices) }

func (f *frame) send() error {
	if f.Send == nil {
		return nil
	}
	f.plan.Time = xlayer.Seconds(f.bytes) * f.Problem.Links[0].TimePerByte
	return f.Send(f.plan)
}

func (u *user) Coding() (sliceRows, trials int) { return u.sliceRows, u.trials }

// within is the airtime that the user can count on in a span of time.
func (u *user) within(span time.Duration) xlayer.Seconds {
	return seconds(span) * xlayer.Seconds(u.part)
}

// begin makes the next picture's trial encodes. It touches nothing that another user does.
func (u *user) begin(now time.Duration) error {
	next := u.waiting[0]
	u.waiting = slices.Delete(u.waiting, 0, 1)
	u.frame = &frame{due: next.due, left: max(min(u.share, u.within(next.due-now)), instant)}
	return u.sender.Encode(next.picture, next.captured, now)
}

// Describe tells the coder of the downlink: nothing is lost, and the rate is a forecast for the frame.
func (u *user) Describe(number int64, problem *xlayer.Problem) {
	rate := u.channel.forecast(u.observed.rate(), u.share/xlayer.Seconds(u.part))
	if number == 0 {
		// Every user's key frame comes at once, and none can shed slices in a fade, so they are
		// sized for a rate some way towards the weak state's.
		const caution = 0.25
		rate *= media.Bitrate(math.Pow(float64(u.channel.rates[weak]/rate), caution))
	}
	problem.Links = []xlayer.Link{{TimePerByte: xlayer.Seconds(rate.Seconds(1))}}
	problem.TimeBudget, problem.CostBudget, problem.Overhead, problem.Wired = u.frame.left, 0, u.header, xlayer.Gilbert{}
	problem.Payloads, problem.Parity, problem.Stripes = []int{problem.MaxPayload}, []int{0}, nil
}

// PlanTrial says what to encode next. The policy can choose only among real encodes, so they are
// aimed in turn at a usual, an unlucky and a lucky course of the channel.
func (u *user) PlanTrial(problem *xlayer.Problem) xlayer.Plan {
	f := u.frame
	if f.solves == 0 {
		// Only now are the options all modelled, and spread widely enough to judge other shares by.
		u.rateCurve.Plan(u.observed.user(problem.Slices, u.header, 2*u.share))
		u.hasRateCurve = true
	}
	// Even a steady channel needs a step of QP each way, to fill its budget.
	const leastSpread = 1.2
	usual := media.BitrateOf(1, float64(problem.Links[0].TimePerByte))
	luck := [...]float64{1, min(math.Sqrt(float64(u.channel.rates[weak]/usual)), 1/leastSpread), max(float64(u.channel.rates[strong]/usual), leastSpread)}
	aimed := *problem
	aimed.TimeBudget *= xlayer.Seconds(luck[f.solves%len(luck)])
	f.solves++
	return u.solver.Solve(&aimed)
}

// Offer works out the policy by which the slices will be chosen among the real encodes.
func (u *user) Offer(draft schedule.Draft) {
	f, problem := u.frame, draft.Problem
	// The budget is no longer Describe's if the coder has widened it for a key frame.
	share := problem.TimeBudget
	f.Draft, f.plan, f.left, f.loan = draft, u.solver.Solve(problem), share, share
	described := u.observed.user(problem.Slices, u.header, f.left+f.loan)
	// A hard end to the share would cost whole slices in a late fade. Airtime is lent instead at
	// this frame's own price, which rises as the debt squeezes the next few frames.
	price := f.plan.Prices.Time
	described.Later = func(unused xlayer.Seconds) xlayer.Distortion {
		debt := float64(f.loan - unused)
		return xlayer.Distortion(price * debt * (1 + debt/float64(2*share)))
	}
	u.policy.Plan(described)
}

// choose picks the next slice's option for the channel as it is now, and returns its bytes on the air.
func (u *user) choose(now time.Duration) int {
	f, state := u.frame, u.channel.state
	u.observed.onSlice(u.slice.state, state, u.slice.bytes, u.slice.airtime)
	option := u.policy.Choose(f.next, state, min(f.left+f.loan, u.within(f.due-now)))
	f.plan.Slices[f.next] = xlayer.Choice{Option: option}
	bytes := f.Problem.Slices[f.next].Options[option].Bytes
	if bytes > 0 {
		bytes += u.header
	}
	f.next, f.bytes = f.next+1, f.bytes+bytes
	u.slice.state, u.slice.bytes, u.slice.airtime = state, bytes, 0
	return bytes
}
