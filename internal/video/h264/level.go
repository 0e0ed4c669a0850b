package h264

// level is a row of table A-1, in macroblocks.
type level struct {
	idc                           int
	perSecond, perPicture, buffer int64
}

// levels starts at 3.1, which every browser offers.
var levels = []level{
	{31, 108000, 3600, 18000},
	{32, 216000, 5120, 20480},
	{40, 245760, 8192, 32768},
	{42, 522240, 8704, 34816},
	{50, 589824, 22080, 110400},
	{51, 983040, 36864, 184320},
	{52, 2073600, 36864, 184320},
}

// HardwareLevel is where many hardware decoders stop: 1080p at 60 pictures a second.
const HardwareLevel = 42

func (p *Params) macroblocks() int64 { return int64(p.Columns()) * int64(p.Rows()) }

// levelFor is the lowest level that takes the size and rate, and is enough in the caller's view; or else the highest.
func (p *Params) levelFor(enough func(level) bool) level {
	size := p.macroblocks()
	for _, l := range levels {
		if size <= l.perPicture && size*int64(p.RateNum) <= l.perSecond*int64(p.RateDen) && enough(l) {
			return l
		}
	}
	return levels[len(levels)-1]
}

// holds is how many references fit a level's buffer.
func (p *Params) holds(l level) int { return int(max(1, min(16, l.buffer/max(1, p.macroblocks())))) }

// Level is the level_idc that the stream declares: ten times the lowest level that it keeps to (A.3.1).
func (p *Params) Level() int {
	side := int64(max(p.Columns(), p.Rows()))
	return p.levelFor(func(l level) bool { return p.holds(l) >= p.References && side*side <= 8*l.perPicture }).idc
}

// Reach is how many references a sender should keep: all that the lowest level for the size and rate holds.
// To have as many as wanted it takes a higher level, but none above HardwareLevel.
func (p *Params) Reach(wanted int) int {
	// Older receivers refuse a level that is higher than this many call for.
	const mostWanted = 8
	return p.holds(p.levelFor(func(l level) bool { return p.holds(l) >= min(wanted, mostWanted) || l.idc >= HardwareLevel }))
}

// MostReferences is how many the highest level holds, which bounds a decoder's memory.
func (p *Params) MostReferences() int { return p.holds(levels[len(levels)-1]) }
