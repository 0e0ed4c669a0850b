package codec

import (
	"cmp"
	"errors"
	"image"
	"math/rand/v2"
	"sync"

	"tightrope/internal/video/h264"
	"tightrope/internal/video/picture"
)

// CheckReferenceControl proves that this build of x264 predicts from a reference that we set.
// It does so by exposing its live buffer, which its interface does not promise.
var CheckReferenceControl = sync.OnceValue(func() error { return checkSetups(3, 1) })

// CheckThreads proves the same of x264 on several threads, and that it cuts slices where Shares expects.
var CheckThreads = sync.OnceValue(func() error { return checkSetups(9, 2) })

func checkSetups(rows, threads int) error {
	return cmp.Or(checkReferenceControl(rows, setup{threads, false}), checkReferenceControl(rows, setup{threads, true}))
}

func checkReferenceControl(rows int, s setup) error {
	params := h264.Params{Width: 64, Height: 16 * rows, References: 1, FrameNumBits: 8, RateNum: 30, RateDen: 1}
	encoder, err := NewEncoder(&params)
	if err != nil {
		return err
	}
	defer encoder.Close()
	replayer, err := NewReplayer(params)
	if err != nil {
		return err
	}
	defer replayer.Close()

	job := Job{Source: noise(1, params), Preset: "veryfast", SliceRows: (rows + 1) / 2, QP: []int{24, 30}, Threads: s.threads, Flat: s.flat}
	if s.flat {
		job.QP[1] = job.QP[0]
	}
	if _, _, err = encoder.Encode(job); err != nil {
		return err
	}
	job.Reference, job.Source = noise(2, params), noise(2, params)
	// A shift of half a pixel makes x264 use the interpolated planes and the padding too.
	for i := range len(job.Source.Y) - 1 {
		job.Source.Y[i] = uint8((int(job.Source.Y[i]) + int(job.Source.Y[i+1])) / 2)
	}
	coded, claimed, err := encoder.Encode(job)
	if err != nil {
		return err
	}
	decoded, err := replayer.Decode(coded, job.Reference, nil)
	if err != nil {
		return err
	}
	// Intra macroblocks would match whatever the reference, so the slices must also depend on it.
	other, err := replayer.Decode(coded, noise(3, params), nil)
	if err != nil {
		return err
	}
	if !picture.Equal(decoded, claimed) || picture.Equal(other, claimed) {
		return errors.New("x264 did not predict from the reference that it was given")
	}
	return nil
}

func noise(seed uint64, params h264.Params) *image.YCbCr {
	img, random := picture.New(params.Width, params.Height), rand.New(rand.NewPCG(seed, 0))
	for _, plane := range [][]byte{img.Y, img.Cb, img.Cr} {
		for i := range plane {
			plane[i] = uint8(96 + random.IntN(64))
		}
	}
	return img
}
