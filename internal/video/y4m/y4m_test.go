package y4m

import (
	"bytes"
	"errors"
	"fmt"
	"image"
	"io"
	"strconv"
	"strings"
	"testing"
	"testing/iotest"

	"tightrope/internal/media"
	"tightrope/internal/video/picture"
)

var refused = map[string]string{
	"RIFF":                    "not a Y4M",
	"YUV4MPEG2 W16 H16":       "not a Y4M",
	"YUV4MPEG2 W16\n":         "limits",
	"YUV4MPEG2 W-16 H16\n":    "limits",
	"YUV4MPEG2 W4096 H4096\n": "limits",
	fmt.Sprintf("YUV4MPEG2 W%d H%[1]d\n", 1<<(strconv.IntSize/2)): "limits",
	"YUV4MPEG2 W16 H16 F90000:1\n":                                "frame rate",
	"YUV4MPEG2 W16 H16 F1:2000000000\n":                           "frame rate",
	"YUV4MPEG2 W16 H16 F30\n":                                     "bad field",
	"YUV4MPEG2 W16 H16 C420p10\n":                                 "420p10",
	"YUV4MPEG2 " + strings.Repeat("X", 5e3):                       "long",
}

func TestBadHeadersAreRefusedWithTheCause(t *testing.T) {
	for header, want := range refused {
		if _, err := NewReader(strings.NewReader(header)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got %v, want %q", header, err, want)
		}
	}
}

func sample(t testing.TB) (media.Format, *image.YCbCr, []byte) {
	format := media.Format{Width: 18, Height: 16, Rate: media.Ratio{Num: 30000, Den: 1001}, Aspect: media.Ratio{Num: 12, Den: 11}}
	img := picture.New(32, 16)
	img.Rect.Max.X = 18
	for n, plane := range picture.Planes(img) {
		for i := range plane.Pix {
			plane.Pix[i] = byte(7*i + n)
		}
	}
	var stream bytes.Buffer
	w := NewWriter(&stream, format)
	if err := errors.Join(w.Write(img), w.Write(img)); err != nil {
		t.Fatal(err)
	}
	return format, img, stream.Bytes()
}

func TestRoundTripAtAnyStride(t *testing.T) {
	format, want, stream := sample(t)
	r, err := NewReader(iotest.OneByteReader(bytes.NewReader(stream)))
	if err != nil || r.Format != format {
		t.Fatalf("got %+v, %v", r, err)
	}
	for _, stride := range []int{18, 40} {
		got := picture.New(stride, 16)
		got.Rect.Max.X = 18
		if err := r.Read(got); err != nil || !picture.Equal(got, want) {
			t.Errorf("stride %d: wrong picture, error %v", stride, err)
		}
	}
	if err := r.Read(want); !errors.Is(err, io.EOF) {
		t.Errorf("at the end: %v", err)
	}
	if !picture.Equal(View(AppendFrame(nil, want), want.Rect.Size()), want) {
		t.Error("View differs from what was appended")
	}
}

func TestACutInsideAPictureIsNotACleanEnd(t *testing.T) {
	_, img, stream := sample(t)
	for cut := 1; cut < len(AppendFrame(nil, img)); cut++ {
		r, err := NewReader(bytes.NewReader(stream[:len(stream)-cut]))
		if err != nil {
			t.Fatal(err)
		}
		if first, second := r.Read(img), r.Read(img); first != nil || !errors.Is(second, io.ErrUnexpectedEOF) {
			t.Fatalf("%d bytes short: %v, then %v", cut, first, second)
		}
	}
}

func FuzzReader(f *testing.F) {
	_, _, stream := sample(f)
	f.Add(stream)
	for header := range refused {
		f.Add([]byte(header))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		r, err := NewReader(bytes.NewReader(data))
		if err != nil {
			return
		}
		again, err := ParseHeader(string(AppendHeader(nil, r.Format)))
		if err != nil || again.Format != r.Format || r.Interval() <= 0 {
			t.Fatalf("%+v came back as %+v, %v", r.Format, again.Format, err)
		}
		img := picture.New(r.Width, r.Height)
		for read := len(img.Y); r.Read(img) == nil; read += len(img.Y) {
			if read > len(data) {
				t.Fatal("more pictures than bytes")
			}
		}
	})
}
