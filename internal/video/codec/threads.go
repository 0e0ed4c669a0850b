package codec

// leastThreadRows keeps a thread's slice from costing more in bits than it gains in time. x264's own bound is 4.
const leastThreadRows = 6

// Threads is the most threads, up to a limit, that can share a picture of this many macroblock rows.
func Threads(rows, limit int) int {
	threads := max(1, min(limit, rows/leastThreadRows))
	for !Shares(rows, (rows+threads-1)/threads, threads) {
		threads--
	}
	return threads
}

// Shares says that slices of this height can be coded on this many threads. x264 cuts a picture
// between its threads by a rule of its own, and our slices are of one height but for the last.
func Shares(rows, sliceRows, threads int) bool {
	for i := 1; i < threads; i++ {
		if (rows*i+threads/2)/threads%sliceRows != 0 {
			return false
		}
	}
	return true
}
