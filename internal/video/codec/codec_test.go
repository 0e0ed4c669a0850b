package codec

import (
	"fmt"
	"image"
	"math/rand/v2"
	"testing"

	"tightrope/internal/app/source"
	"tightrope/internal/media"
	"tightrope/internal/video/h264"
	"tightrope/internal/video/picture"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func testParams(width, height int, baseline bool) h264.Params {
	return h264.Params{Width: width, Height: height, Baseline: baseline, References: 16, FrameNumBits: 5, RateNum: 30, RateDen: 1}
}

func scene(p h264.Params, frame int) *image.YCbCr {
	img := picture.New(p.Width, p.Height)
	source.Scene(media.Format{Width: p.Width, Height: p.Height, Rate: media.Ratio{Num: 30, Den: 1}}).Draw(img, frame)
	return img
}

func eachProfile(t *testing.T, test func(t *testing.T, baseline bool)) {
	for _, baseline := range []bool{false, true} {
		t.Run(fmt.Sprintf("baseline=%v", baseline), func(t *testing.T) { test(t, baseline) })
	}
}

func TestReferenceControlPassesItsSelfTest(t *testing.T) {
	if err := CheckReferenceControl(); err != nil {
		t.Fatal(err)
	}
}

// splice encodes from each distance, and takes each slice from one of those trials at random.
func splice(t *testing.T, encoder *Encoder, job Job, distances []int, references map[int]*image.YCbCr, random *rand.Rand) ([]h264.Slice, []*image.YCbCr) {
	spliced, origins := make([]h264.Slice, len(job.QP)), make([]*image.YCbCr, len(job.QP))
	for _, distance := range distances {
		job.Reference = references[distance]
		coded, recon, err := encoder.Encode(job)
		if err != nil {
			t.Fatal(err)
		}
		for i := range coded {
			if coded[i].QP != job.QP[i] {
				t.Fatalf("slice %d has QP %d, want %d", i, coded[i].QP, job.QP[i])
			}
			if coded[i].Distance = distance; distance == 0 || random.IntN(2) == 0 {
				spliced[i], origins[i] = coded[i], recon
			}
		}
	}
	return spliced, origins
}

// Slices of every mode and QP are spliced at random for longer than frame_num takes to wrap. A plain
// decoder of the stream must agree with the replayer, and inside each slice with its trial encode.
func TestSplicedStreamDecodesToTheTrialsPixels(t *testing.T) {
	eachProfile(t, func(t *testing.T, baseline bool) {
		params := testParams(96, 96, baseline)
		encoder := must(NewEncoder(&params))
		defer encoder.Close()
		decoder, replayer := must(NewDecoder()), must(NewReplayer(params))
		defer decoder.Close()
		defer replayer.Close()
		writer, random := h264.Writer{Params: params}, rand.New(rand.NewPCG(1, 2))
		var past []*image.YCbCr
		for frame := range 45 {
			layout := h264.Layout{Rows: 6, SliceRows: 1 + random.IntN(6)}
			job := Job{Source: scene(params, frame), Preset: []string{"superfast", "slow"}[frame%2], SliceRows: layout.SliceRows}
			for range layout.Slices() {
				job.QP = append(job.QP, 14+random.IntN(30))
			}
			references := map[int]*image.YCbCr{0: nil}
			distances := []int{0}
			var older *image.YCbCr
			if frame > 1 {
				far := 2 + random.IntN(min(frame, 16)-1)
				older, distances = past[frame-far], []int{0, 1, far}
				references[1], references[far] = past[frame-1], older
			}
			spliced, origins := splice(t, encoder, job, distances, references, random)
			if skipped := random.IntN(2 * layout.Slices()); frame > 1 && skipped < layout.Slices() {
				spliced[skipped], origins[skipped] = params.SkipSlice(layout.Band(skipped)), past[frame-1]
			}
			decoded := must(decoder.Decode(writer.AppendPicture(nil, spliced, h264.Place{Number: frame, IDR: frame == 0})))
			replayed := must(replayer.Decode(spliced, references[1], older))
			if !picture.Equal(decoded, replayed) {
				t.Fatalf("frame %d: the replayer differs from the stream", frame)
			}
			for i, origin := range origins {
				// Deblocking reaches across a slice's edge, and on into the next 4x4 block.
				top, rows := layout.Band(i)
				if picture.SquaredError(decoded, origin, 16*top+7, 16*(top+rows)-4) != 0 {
					t.Fatalf("frame %d slice %d differs from its trial", frame, i)
				}
			}
			past = append(past, replayed)
		}
	})
}

func TestAFlatPictureHasTheQPAskedAndFitsTheSameStream(t *testing.T) {
	eachProfile(t, func(t *testing.T, baseline bool) {
		params := testParams(96, 96, baseline)
		encoder, decoder := must(NewEncoder(&params)), must(NewDecoder())
		defer encoder.Close()
		defer decoder.Close()
		writer, job := h264.Writer{Params: params}, Job{Preset: "veryfast", SliceRows: 3}
		for frame := range h264.MaxQP {
			qp := h264.MaxQP - frame
			job.Source, job.QP, job.Flat = scene(params, frame), []int{qp, qp}, frame%10 != 5
			coded, claimed, err := encoder.Encode(job)
			if err != nil {
				t.Fatal(err)
			}
			decoded := must(decoder.Decode(writer.AppendPicture(nil, coded, h264.Place{Number: frame, IDR: frame == 0})))
			if job.Reference = claimed; coded[0].QP != qp || coded[1].QP != qp || !picture.Equal(decoded, claimed) {
				t.Fatalf("QP %d gave %d and %d, and %d of error in the decoder", qp, coded[0].QP, coded[1].QP, picture.SquaredError(decoded, claimed, 0, 96))
			}
		}
		job.QP, job.Flat = []int{20, 21}, true
		if _, _, err := encoder.Encode(job); err == nil {
			t.Error("two QPs were taken for flat")
		}
	})
}

func TestMovedAndRawSlicesDecodeAsWritten(t *testing.T) {
	eachProfile(t, func(t *testing.T, baseline bool) {
		for _, width := range []int{16, 32, 320} {
			params := testParams(width, 160, baseline)
			params.InitialQP = 23
			replayer, reader := must(NewReplayer(params)), must(NewMotionReader(params))
			defer replayer.Close()
			defer reader.Close()
			previous, raw, random := noise(1, params), noise(2, params), rand.New(rand.NewPCG(3, 4))
			clear(raw.Y[:40*width]) // zeros need escaping
			for round := range 20 {
				vectors, reach := make([]h264.Vector, 7*params.Columns()), 1+round*round
				for i := range vectors {
					vectors[i] = h264.Vector{X: int16(random.IntN(2*reach) - reach), Y: int16(random.IntN(2*reach) - reach)}
				}
				coded := []h264.Slice{params.RawSlice(0, 2, raw), params.MovedSlice(2, 7, vectors), params.SkipSlice(9, 1)}
				decoded := must(replayer.Decode(coded, previous, nil))
				if picture.SquaredError(decoded, raw, 0, 32)+picture.SquaredError(decoded, previous, 144, 160) != 0 {
					t.Fatal("the raw or the skipped rows are wrong")
				}
				motion, columns := must(reader.Read(coded)), params.Columns()
				for i, want := range vectors {
					if got := motion.Blocks[(2+i/columns)*4*columns+2*(i%columns)]; got != want {
						t.Fatalf("width %d: macroblock %d moved by %v, want %v", width, i, got, want)
					}
				}
				if motion.Blocks[0] != h264.NoVector {
					t.Fatal("an intra block has a vector")
				}
			}
		}
	})
}

func TestScalingDownAndUpKeepsThePicture(t *testing.T) {
	scaler := NewScaler()
	defer scaler.Close()
	original, small, again := scene(testParams(178, 100, false), 0), picture.New(134, 76), picture.New(178, 100)
	if err := scaler.Scale(small, original); err != nil {
		t.Fatal(err)
	}
	if err := scaler.Scale(again, small); err != nil {
		t.Fatal(err)
	}
	if psnr := picture.PSNR(original, again); psnr < 27 {
		t.Fatalf("%.1f dB", psnr)
	}
}

func BenchmarkEncode(b *testing.B) {
	params := testParams(1280, 720, false)
	encoder := must(NewEncoder(&params))
	defer encoder.Close()
	sources := []*image.YCbCr{scene(params, 0), scene(params, 1)}
	for _, set := range []bool{false, true} {
		b.Run(fmt.Sprintf("setReference=%v", set), func(b *testing.B) {
			job := Job{Preset: "veryfast", SliceRows: 45, QP: []int{26}}
			for i := 0; b.Loop(); i++ {
				job.Source = sources[i%2]
				_, job.Reference, _ = encoder.Encode(job)
				if set {
					job.Reference = picture.Clone(job.Reference)
				}
			}
		})
	}
}

func TestPoolRecyclesOnlyWhatIsNotNeeded(t *testing.T) {
	var pool Pool
	kept, dropped := pool.get(16, 16), pool.get(16, 16)
	pool.Reclaim(func(img *image.YCbCr) bool { return img == kept })
	first, second := pool.get(16, 16), pool.get(16, 16)
	if &first.Y[0] != &dropped.Y[0] || first == dropped {
		t.Error("a picture that was given up should come back as the same memory under a new pointer")
	}
	if &second.Y[0] == &kept.Y[0] || &second.Y[0] == &first.Y[0] {
		t.Error("a picture in use was lent again")
	}
}

// The number of threads changes between pictures, and so does the reference.
func TestThreadsGiveSlicesThatDecodeToTheEncodersPixels(t *testing.T) {
	if err := CheckThreads(); err != nil {
		t.Fatal(err)
	}
	for _, rows := range []int{13, 18, 23, 34, 45, 68} {
		params := testParams(48, 16*rows, rows%2 == 0)
		encoder, replayer := must(NewEncoder(&params)), must(NewThreadedReplayer(params, 3))
		for frame, limit := range []int{2, 2, 3, 4, 1, 8} {
			threads, source, reference := Threads(rows, limit), noise(uint64(frame), params), noise(uint64(frame), params)
			// Motion crosses the edges between threads.
			copy(source.Y, reference.Y[3*params.Width+1:])
			if threads > limit || limit > 1 && threads < 2 {
				t.Errorf("%d rows get %d threads of %d", rows, threads, limit)
			}
			for sliceRows := 5; sliceRows <= rows; sliceRows++ {
				if !Shares(rows, sliceRows, threads) || threads == 1 && sliceRows < rows {
					continue
				}
				job := Job{Source: source, Reference: reference, Preset: "veryfast", SliceRows: sliceRows, Threads: threads}
				for slice := range (h264.Layout{Rows: rows, SliceRows: sliceRows}).Slices() {
					job.QP = append(job.QP, 20+slice%9)
				}
				coded, claimed, err := encoder.Encode(job)
				if err != nil || !picture.Equal(claimed, must(replayer.Decode(coded, job.Reference, nil))) {
					t.Fatalf("%d rows in slices of %d on %d threads differ from their decoding: %v", rows, sliceRows, threads, err)
				}
			}
		}
		encoder.Close()
		replayer.Close()
	}
}

func TestScalingIsTheSameOnThreads(t *testing.T) {
	source := noise(1, testParams(322, 242, false))
	for _, quick := range []bool{false, true} {
		one, three := &Scaler{Quick: quick}, &Scaler{Quick: quick, Threads: 3}
		a, b := picture.New(214, 162), picture.New(214, 162)
		if one.Scale(a, source) != nil || three.Scale(b, source) != nil || a.Y[len(a.Y)-1] == 0 || !picture.Equal(a, b) {
			t.Errorf("quick=%v: threads change the picture, or leave it empty", quick)
		}
		one.Close()
		three.Close()
	}
}
