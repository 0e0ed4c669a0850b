package rope

import (
	"image"
	"math"
	"math/rand/v2"
	"reflect"
	"runtime"
	"slices"
	"testing"
	"time"

	"tightrope/internal/video/h264"
	"tightrope/internal/video/picture"
)

func noise(random *rand.Rand, width, height int) *image.YCbCr {
	img := picture.New(width, height)
	for i := range img.Y {
		img.Y[i] = uint8(random.IntN(256))
	}
	return img
}

func randomStep(random *rand.Rand, columns, rows, reach int) (h264.Motion, []Band) {
	motion := h264.NewMotion(columns, rows)
	for i := range motion.Blocks {
		if random.IntN(10) > 0 {
			motion.Blocks[i] = h264.Vector{X: int16(random.IntN(2*reach) - reach), Y: int16(random.IntN(2*reach) - reach)}
		}
	}
	return motion, []Band{
		{Top: 0, Rows: 1, Inherits: random.IntN(2) == 0, Copied: 0.1},
		{Top: 1, Rows: rows - 1, Inherits: true, Copied: 0.05, Moved: 0.15, Concealing: motion.Concealing(1, rows-1, 1)},
	}
}

func TestVectorKernelsMatchTheScalarOnes(t *testing.T) {
	if reflect.ValueOf(fastest.advance).Pointer() == reflect.ValueOf(scalar.advance).Pointer() {
		if runtime.GOARCH == "arm64" {
			t.Fatal("every such processor has NEON, and it is not used")
		}
		t.Skip("there are none for this processor")
	}
	random := rand.New(rand.NewPCG(1, 1))
	fast, slow := New(80, 48), New(80, 48)
	slow.kernels = scalar
	previous := noise(random, 80, 48)
	for range 10 {
		current := noise(random, 80, 48)
		motion, bands := randomStep(random, 5, 3, 400)
		fast.Advance(current, previous, motion, bands)
		slow.Advance(current, previous, motion, bands)
		for i, want := range slow.now.variance {
			if math.Abs(float64(fast.now.variance[i]-want)) > 0.01 || math.Abs(float64(fast.now.mean[i]-slow.now.mean[i])) > 0.001 {
				t.Fatalf("pixel %d differs", i)
			}
		}
		got, want := fast.Distortion(previous, current, 1, 2, bands[1].Concealing), slow.Distortion(previous, current, 1, 2, bands[1].Concealing)
		if math.Abs(got/want-1) > 1e-5 {
			t.Fatalf("distortion %g, want %g", got, want)
		}
		previous = current
	}
}

func TestThreadsChangeNothing(t *testing.T) {
	const columns, rows = 60, 32
	random := rand.New(rand.NewPCG(4, 4))
	one, three := New(16*columns, 16*rows), New(16*columns, 16*rows)
	three.Threads = 3
	current, previous := noise(random, 16*columns, 16*rows), noise(random, 16*columns, 16*rows)
	for range 2 {
		motion, bands := randomStep(random, columns, rows, 200)
		var sums []float64
		for _, e := range []*Estimate{one, three} {
			e.Advance(current, previous, motion, bands)
			sums = append(sums, e.Distortion(previous, current, 1, rows-1, bands[1].Concealing))
		}
		if len(three.helpers) != 2 || !slices.Equal(one.now.variance, three.now.variance) || math.Abs(sums[0]/sums[1]-1) > 1e-9 {
			t.Fatalf("with %d helpers the drift differs; distortions %v", len(three.helpers), sums)
		}
	}
}

func TestConcealmentWithoutDriftIsAsThePlanesWouldHaveIt(t *testing.T) {
	random := rand.New(rand.NewPCG(5, 5))
	source, expected := noise(random, 80, 48), noise(random, 80, 48)
	_, bands := randomStep(random, 5, 3, 400)
	e := New(80, 48)
	got := e.Distortion(source, expected, 1, 2, bands[1].Concealing)
	e.Advance(expected, expected, h264.Motion{}, []Band{{Rows: 3}})
	if want := e.Distortion(source, expected, 1, 2, bands[1].Concealing); e.Certain() || math.Abs(got/want-1) > 1e-5 {
		t.Fatalf("distortion %g, want %g", got, want)
	}
}

func TestOneLossyIntraPictureMixesItsTwoOutcomes(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 2))
	source, current, previous := noise(random, 32, 32), noise(random, 32, 32), noise(random, 32, 32)
	e := New(32, 32)
	e.Advance(current, previous, h264.Motion{}, []Band{{Rows: 2, Copied: 0.25}})
	arrived := float64(picture.SquaredError(source, current, 0, 32))
	want := 0.75*arrived + 0.25*float64(picture.SquaredError(source, previous, 0, 32))
	if got := e.Distortion(source, current, 0, 2, nil); math.Abs(got/want-1) > 1e-5 {
		t.Fatalf("distortion %g, want %g", got, want)
	}
	e.Reset()
	if got := e.Distortion(source, current, 0, 2, make([]h264.Vector, 4)); math.Abs(got/arrived-1) > 1e-5 {
		t.Fatalf("after a reset, distortion %g, want %g", got, arrived)
	}
}

// BenchmarkVectorOverScalar reports how many times as fast a 720p step is with the vector kernels.
func BenchmarkVectorOverScalar(b *testing.B) {
	random := rand.New(rand.NewPCG(3, 3))
	current, previous := noise(random, 1280, 720), noise(random, 1280, 720)
	motion, bands := randomStep(random, 80, 45, 20)
	e := New(1280, 720)
	var spent [2]time.Duration
	for b.Loop() {
		for i, k := range []kernels{scalar, fastest} {
			e.kernels = k
			start := time.Now()
			e.Advance(current, previous, motion, bands)
			spent[i] += time.Since(start)
		}
	}
	b.ReportMetric(float64(spent[0])/float64(spent[1]), "ratio")
	b.ReportMetric(spent[1].Seconds()*1000/float64(b.N), "vector-ms")
}
