package xlayer

// Probability lies between 0 and 1.
type Probability float64

// Distortion is an expected sum of squared pixel errors.
type Distortion float64

// Seconds is time on the link.
type Seconds float64

// Cost is what the second budget counts: energy on a radio, money on a priced network.
type Cost float64

// Option is one way to code a slice.
type Option struct {
	// Bytes is the coded size. With 0 nothing is sent, and the receiver conceals the slice.
	Bytes int
	// Received is the slice's distortion if it arrives.
	Received Distortion
	// Moves says that the option has motion vectors, which can conceal the slice below.
	Moves bool
}

// Slice is a band of the picture, with its menu of source options.
type Slice struct {
	Options []Option
	// Moved is the distortion if the slice is lost and the one above arrives with motion vectors.
	// Copied is the distortion if it is lost otherwise.
	Moved, Copied Distortion
}

// Link is one way to send a packet: a code rate with a power, an MCS, a service class, a set of
// paths. Plain UDP has exactly one. Sizes include Problem.Overhead.
type Link struct {
	// Loss is the chance that this link drops a packet, independently of other packets and of
	// Problem.Wired. Nil means never.
	Loss func(bytes int) Probability
	// Late is the chance that a packet misses its deadline when its last bit leaves this long
	// after the frame's first. Nil means never.
	Late        func(leaves Seconds) Probability
	TimePerByte Seconds
	CostPerByte Cost
}

// Gilbert is loss that comes in bursts, as far as it is known.
type Gilbert struct {
	// Loss is the mean share of packets lost.
	Loss Probability
	// Memory is the correlation between the fates of successive packets: 0 for independent loss,
	// and 1 - 1/(burst*(1-Loss)) for a mean burst length.
	Memory float64
	// Doubt is the standard deviation of the estimate of Loss.
	Doubt float64
}

// Problem is one frame's decision.
type Problem struct {
	Slices []Slice
	Links  []Link
	// Wired is the loss that strikes every packet, whatever its link.
	Wired Gilbert

	// Overhead is the bytes of headers on every packet.
	Overhead int
	// Payloads is the menu of payload limits. A slice over the limit is cut into the fewest equal
	// packets within it, and is lost with any of them. Parity is as long as the longest packet.
	Payloads []int
	// Parity is the menu of parity packet counts. Nil allows any count.
	Parity []int
	// Span, if over 1, is how many frames like this one may share their parity. They are planned as one
	// block, and each pays its part. It applies only to cut slices on one link with no Loss or Late.
	Span int
	// Stripes is the menu of packet counts for the striped packetisation, in which each slice is
	// spread over all packets with its own Reed-Solomon code. Leave Payloads empty to force it.
	// A stripe packet's payload may not exceed MaxPayload.
	Stripes    []int
	MaxPayload int

	// Rescue is the chance that retransmission mends a block that parity leaves short.
	// The packets that it is expected to take are charged to the budgets.
	Rescue Probability
	// RescueLater leaves those packets to the budgets of the frames that they are sent with.
	RescueLater bool
	// Repairs are earlier frames that resent packets can still help.
	Repairs []Repair

	// TimeBudget and CostBudget bound the frame, repairs included. A CostBudget of 0 is no bound.
	TimeBudget Seconds
	CostBudget Cost
	// MaxDistortion, if set, turns the problem round: the least cost for at most this distortion.
	MaxDistortion Distortion
}

// Repair is a sent block that feedback shows to be short. Any Short more packets complete it.
type Repair struct {
	Short int
	// InFlight counts its packets whose fate is unknown. Short does not count on them.
	InFlight int
	// Bytes is the payload of each further packet.
	Bytes int
	// Lost of them, the first, are copies of lost packets, whose mean payload is only LostBytes.
	Lost, LostBytes int
	// Damage is the distortion added if the block stays short.
	Damage Distortion
	// Rescue is the chance that a later round mends the block if this one fails.
	Rescue Probability
}

// Prices are the Lagrange multipliers: what a unit of each budget is worth in distortion.
type Prices struct {
	Time float64 // distortion a second
	Cost float64 // distortion a unit of cost
}

// Choice is the decision for one slice.
type Choice struct {
	Option, Link int
	// Needed is, when striped, how many of the packets rebuild this slice.
	Needed int
	// Loss is the chance that the slice is concealed after all repair.
	Loss Probability
}

// Resend is the decision for one Repair.
type Resend struct{ Packets, Link int }

// Plan is a Problem's answer.
type Plan struct {
	Slices []Choice
	// Payload is the chosen payload limit, and Parity has the link of each parity packet.
	Payload int
	Parity  []int
	// Span, if over 1, is how many frames that parity is for.
	Span int
	// Stripes is the packet count if the frame is striped, else 0. Every Choice then has one Link.
	Stripes int
	Resends []Resend

	Distortion Distortion
	Time       Seconds
	Cost       Cost
	Prices     Prices
	// Missed says that even the cheapest plan, which this is, breaks a budget.
	Missed bool
}

// MaxBlock is the most packets, source and parity together, that a frame's block may have.
const MaxBlock = 255
