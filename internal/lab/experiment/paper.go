package experiment

import (
	"slices"
	"time"

	"tightrope/internal/lab/score"
	"tightrope/internal/lab/sim"
	"tightrope/internal/media"
	"tightrope/internal/study"
	"tightrope/netem"
	"tightrope/proto"
	"tightrope/sender"
	"tightrope/xlayer"
)

const (
	// The defaults give a confidence interval of a few tenths of a dB within minutes.
	paperFrames, paperRuns = 60, 4
	// firstFrameBytes codes a QCIF picture at about 36 dB, and starts every system alike.
	firstFrameBytes = 4500
	// wholeSlices is a datagram that holds any slice, since the papers never cut one.
	wholeSlices = 8000
	// ourHeaders is IP, UDP and RTP with our extensions.
	ourHeaders = 28 + proto.UsualHeader
	// decodingAllowance is what the sender sets aside of the latency for decoding, rounded up.
	decodingAllowance = 6 * time.Millisecond
)

var (
	fps15, fps30 = media.Ratio{Num: 15, Den: 1}, media.Ratio{Num: 30, Den: 1}
	// paperModes leaves out the confirmed reference, which the papers' codecs lack.
	paperModes = []media.Mode{media.ModeIntra, media.ModePrevious, media.ModeSkip}
	// paperParity is RS(9, 9), (11, 9), (13, 9) and (16, 9).
	paperParity = []int{0, 2, 4, 7}
	noParity    = []int{0}
)

// paper is one system on one link under the papers' terms: a row of macroblocks a packet, a frame
// time for each frame, a known channel, perfect feedback, and a first frame that arrives safely.
// Unlike theirs, every system counts what a loss does to later frames. Without that, a longer menu
// buys risks that cost more than they seem to, and falls below the best fixed one.
type paper struct {
	// medium gives the rate and the headers on a plain link too.
	medium xlayer.Medium
	// loss strikes every packet, on the way there only.
	loss float64
	// roundTrip is in frame times. Feedback on a whole frame takes one more.
	roundTrip int
	// resendFrames is how many past frames may be resent.
	resendFrames int
	// patience, in frame times, lets packets come later than the two that are otherwise allowed.
	patience int
	// energy is the sender's Config.Energy.
	energy float64

	// The system's menus. No parity means none, no modes the papers', and no allows every link.
	parity, stripes    []int
	modes              []media.Mode
	allows             func(xlayer.Tag) bool
	noResend, noResync bool
	coarsestQP         int
	// blind plans for the mean loss of a fading channel, and not for each packet's.
	blind bool
	// solve, if set, takes the optimiser's place.
	solve func(*paperRun, *xlayer.Problem) xlayer.Plan
	// columns, if set, adds to the result.
	columns func(*paperRun) []Column
}

// paperRun is a paper under way.
type paperRun struct {
	paper
	*sim.Run
	solver xlayer.Solver
	// tags are those of the links on offer.
	tags  []xlayer.Tag
	tally tally
	audit *audit
}

func (p paper) at(setting string, x float64, system string) Case {
	return Case{Setting: setting, X: x, System: system, Run: p.run}
}

func (p paper) run(t Trial) (Result, error) {
	r := &paperRun{paper: p, audit: newAudit(t, 1)}
	if err := r.start(t); err != nil {
		return Result{}, err
	}
	defer r.Close()
	if err := r.Finish(); err != nil {
		return Result{}, err
	}
	score := r.Screen.Score(1, t.Frames)
	result := Result{PSNR: score.PSNR, MSE: score.MSE, Audit: r.audit.result(), Extra: r.tally.columns(r.path().Stats(), t.Clip.Format.Interval())}
	if p.columns != nil {
		result.Extra = append(result.Extra, p.columns(r)...)
	}
	return result, nil
}

func (r *paperRun) path() *netem.Path { return r.World.Paths[0] }

func (r *paperRun) start(t Trial) error {
	interval := t.Clip.Format.Interval()
	way := netem.Impairments{Delay: time.Duration(r.roundTrip) * interval / 2}
	lossy := netem.Config{Forward: way, Reverse: way, Medium: r.medium, Seed: t.Seed}
	lossy.Forward.Loss, lossy.Forward.Rate, lossy.Forward.Queue = r.loss, int(r.medium.Rate), time.Second
	// Unscored frames follow, so that the last scored one is repaired and concealed like any other.
	frames := t.Frames + r.resendFrames + 1
	hold := time.Duration(max(r.resendFrames+1, 2, r.patience)) * interval
	var err error
	r.Run, err = sim.Link{Clip: t.Clip, Frames: frames, Paths: []netem.Config{lossy}, Paired: true, Sender: sender.Config{
		Latency: hold + way.Delay + decodingAllowance, Rate: int(r.medium.Rate), MTU: wholeSlices, Energy: r.energy, Seed: t.Seed,
		Study: r.options(),
	}}.Start()
	if err != nil {
		return err
	}
	safe, err := netem.NewPath(netem.Config{Forward: way})
	if err != nil {
		r.Close()
		return err
	}
	r.World.Paths = append(r.World.Paths, safe)
	r.Forward = func(packet sender.Packet, now time.Duration) bool {
		if now < interval || now >= time.Duration(frames)*interval {
			safe.Send(netem.Packet{Data: packet.Data}, now)
			return false
		}
		return true
	}
	// The papers score each frame as it is decoded. A packet past its deadline is still concealed.
	r.Screen = score.NewScreen(t.Clip.Frame, t.Frames, 0, interval, time.Hour)
	r.audit.watch(r.Run)
	return nil
}

func (r *paperRun) options() *study.Options {
	options := &study.Options{
		Paper:  true,
		Menu:   study.Menu{SliceRows: 1, Modes: r.modes, CoarsestQP: r.coarsestQP, NoResend: r.noResend || r.resendFrames == 0, ResendsWithFrames: true, NoResync: r.noResync},
		Oracle: study.Oracle{Medium: &r.medium, Shape: r.shape},
		Tracer: study.Tracer{OnFrame: func(frame study.Frame) {
			if frame.Number > 0 {
				r.tally.add(frame)
			}
			r.audit.onPlan(frame)
		}},
	}
	if r.modes == nil {
		options.Modes = paperModes
	}
	// A frame fills its budget from two real encodes in each mode, and those of skip go to the others.
	options.Trials = 2 * len(options.Modes)
	if r.solve != nil {
		options.Solve = func(problem *xlayer.Problem) xlayer.Plan { return r.solve(r, problem) }
	}
	return options
}

// shape gives a frame's problem the true channel and the system's menus.
func (r *paperRun) shape(frame int64, problem *xlayer.Problem, tags []xlayer.Tag) []xlayer.Tag {
	problem.Payloads, problem.Stripes, problem.Parity = []int{problem.MaxPayload}, nil, noParity
	if frame == 0 {
		// The coder gives a key frame three frames' budget.
		problem.Links = []xlayer.Link{{TimePerByte: 3 * problem.TimeBudget / firstFrameBytes}}
		problem.Wired, problem.Rescue, problem.Overhead = xlayer.Gilbert{}, 0, 0
		return tags[:1]
	}
	problem.Wired = xlayer.Gilbert{Loss: xlayer.Probability(r.loss)}
	if r.parity != nil {
		problem.Parity = r.parity
	}
	if r.stripes != nil {
		problem.Payloads, problem.Stripes = nil, r.stripes
	}
	if r.medium.Kind == xlayer.Plain {
		problem.Overhead -= r.medium.HeaderSaving
	}
	for i := len(tags) - 1; i >= 0 && r.allows != nil; i-- {
		if !r.allows(tags[i]) {
			tags, problem.Links = slices.Delete(tags, i, i+1), slices.Delete(problem.Links, i, i+1)
		}
	}
	r.tags = tags
	return tags
}
