package congestion

import (
	"math"

	"tightrope/xlayer"
)

// lossLevels are the chances that a run of losses starts at a packet.
var lossLevels = [...]float64{
	0.0002, 0.0007, 0.0015, 0.003, 0.005, 0.007, 0.01, 0.013, 0.017, 0.022, 0.028, 0.036, 0.046, 0.058, 0.072, 0.09,
	0.11, 0.135, 0.165, 0.195, 0.23, 0.28, 0.35, 0.45, 0.6, 0.75,
}

// hazards are the chances, for each packet, that a steady link and a restless one move to another level.
var hazards = [...]float64{1.0 / 20000, 1.0 / 400}

const (
	// priorLoss is about what a link is taken to lose before any packet has crossed.
	priorLoss = 0.01
	// mostLoss leaves every packet a chance.
	mostLoss = 0.97
	// changeOfKind is the chance, for each packet, that a steady link turns restless or the reverse.
	changeOfKind = 1.0 / 50000
	// historyMemory is about how many packets the levels that a link has had are remembered for.
	historyMemory = 4000
	// burstMemory is about how many losses the estimate of burstiness rests on, and priorLosses of
	// independent ones stand behind it.
	burstMemory, priorLosses = 200, 3
	// newsDelay is about how many packets have left, and how many will, before a change can be answered.
	newsDelay = 30
)

type levels [len(lossLevels)]float64

// Loss estimates a Gilbert model from the fates of packets, taken in the order of sending. It is a hidden
// Markov filter over the level of loss, so a steady link is measured over all its life, and one that has
// changed before is expected to again. The zero value works.
type Loss struct {
	belief [len(hazards)]levels
	// history is where a link that changes is likely to go.
	history levels
	// mean and square are the moments of the belief, newsDelay packets on.
	mean, square float64
	// explained is the share of losses that the radio's own model predicts.
	explained, packets float64
	// again is how many more losses followed a loss than chance would give, of the chances that there were.
	again, chances float64
	last           bool
	// Ever counts all losses.
	Ever int
}

// unseenLevels has most of its weight on small losses, and some on every level.
var unseenLevels = func() (prior levels) {
	var sum float64
	for i, level := range lossLevels {
		prior[i] = 1 / (1 + level/priorLoss*math.Sqrt(level/priorLoss))
		sum += prior[i]
	}
	for i := range prior {
		prior[i] /= sum
	}
	return prior
}()

// Add records a packet, and the chance that its link option alone would lose it.
func (l *Loss) Add(lost bool, predicted xlayer.Probability) {
	if l.packets == 0 {
		for i, prior := range unseenLevels {
			const restless = 0.05
			l.belief[0][i], l.belief[1][i], l.history[i] = (1-restless)*prior, restless*prior, prior
		}
	}
	l.packets++
	l.weigh(lost, float64(predicted))
	if chance := 1 - (1-l.mean)*(1-float64(predicted)); l.last {
		const kept = 1 - 1.0/burstMemory
		if l.again, l.chances = kept*l.again-chance, kept*l.chances+1-chance; lost {
			l.again++
		}
	}
	const radioMemory = 200
	l.explained += (float64(predicted) - l.explained) / min(l.packets, radioMemory)
	if l.last = lost; lost {
		l.Ever++
	}
	l.advance()
}

// weigh is Bayes's rule for one packet.
func (l *Loss) weigh(lost bool, predicted float64) {
	memory, sum := l.memory(), 0.0
	for i, level := range lossLevels {
		chance := level
		if l.last {
			chance = min(level+memory, mostLoss)
		}
		likelihood := (1 - chance) * (1 - min(predicted, mostLoss))
		if lost {
			likelihood = 1 - likelihood
		}
		for kind := range l.belief {
			l.belief[kind][i] *= likelihood
			sum += l.belief[kind][i]
		}
	}
	for i := range lossLevels {
		for kind := range l.belief {
			l.belief[kind][i] /= sum
		}
	}
}

// advance lets the link change before the next packet.
func (l *Loss) advance() {
	var moving [len(hazards)]float64
	for kind, hazard := range hazards {
		for _, weight := range l.belief[kind] {
			moving[kind] += hazard * weight
		}
	}
	l.mean, l.square = 0, 0
	perRun := 1 / (1 - l.memory())
	for i, level := range lossLevels {
		steady, restless := l.belief[0][i], l.belief[1][i]
		l.history[i] += (steady + restless - l.history[i]) / min(historyMemory, l.packets+historyMemory/8)
		const novel = 0.3
		goal, turning := novel*unseenLevels[i]+(1-novel)*l.history[i], changeOfKind*(steady-restless)
		changes := [...]float64{moving[0]*goal - hazards[0]*steady, moving[1]*goal - hazards[1]*restless}
		l.belief[0][i], l.belief[1][i] = steady+changes[0]-turning, restless+changes[1]+turning
		weight := steady + restless + newsDelay*(changes[0]+changes[1])
		share := min(level*perRun, mostLoss)
		l.mean, l.square = l.mean+weight*share, l.square+weight*share*share
	}
}

// Share is the share of packets lost, for any reason.
func (l *Loss) Share() float64 { return 1 - (1-float64(l.Model().Loss))*(1-l.explained) }

func (l *Loss) memory() float64 { return min(max(l.again/(l.chances+priorLosses), 0), 0.9) }

// Model is the loss that the link options do not explain.
func (l *Loss) Model() xlayer.Gilbert {
	if l.packets == 0 {
		return xlayer.Gilbert{Loss: priorLoss, Doubt: 2 * priorLoss}
	}
	return xlayer.Gilbert{Loss: xlayer.Probability(l.mean), Memory: l.memory(), Doubt: math.Sqrt(max(l.square-l.mean*l.mean, 0))}
}

// Burst is the mean length of a run of losses.
func (l *Loss) Burst() float64 { return 1 / ((1 - l.memory()) * (1 - l.Share())) }
