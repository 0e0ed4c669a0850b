package codec

/*
#cgo pkg-config: libswscale libavutil
#include <libavutil/frame.h>
#include <libavutil/opt.h>
#include <libswscale/swscale.h>

static AVFrame *frame_open(int width, int height) {
	AVFrame *frame = av_frame_alloc();
	if (!frame)
		return NULL;
	// The vector code reads and writes past the end of a row.
	frame->format = AV_PIX_FMT_YUV420P, frame->width = width + 64, frame->height = height + 2;
	if (av_frame_get_buffer(frame, 64) < 0) {
		av_frame_free(&frame);
		return NULL;
	}
	frame->width = width, frame->height = height;
	return frame;
}

static void frame_close(AVFrame *frame) { av_frame_free(&frame); }

static struct SwsContext *scaler_open(AVFrame *to, AVFrame *from, int quick, int threads) {
	struct SwsContext *context = sws_alloc_context();
	if (!context)
		return NULL;
	av_opt_set_int(context, "srcw", from->width, 0);
	av_opt_set_int(context, "srch", from->height, 0);
	av_opt_set_int(context, "src_format", from->format, 0);
	av_opt_set_int(context, "dstw", to->width, 0);
	av_opt_set_int(context, "dsth", to->height, 0);
	av_opt_set_int(context, "dst_format", to->format, 0);
	av_opt_set_int(context, "sws_flags", quick ? SWS_AREA : SWS_LANCZOS, 0);
	av_opt_set_int(context, "threads", threads, 0); // unknown before FFmpeg 5
	if (sws_init_context(context, NULL, NULL) < 0) {
		sws_freeContext(context);
		return NULL;
	}
	return context;
}

static int scale(struct SwsContext *context, AVFrame *to, AVFrame *from) {
#if LIBSWSCALE_VERSION_MAJOR >= 6
	return sws_scale_frame(context, to, from);
#else
	return sws_scale(context, (const uint8_t *const *)from->data, from->linesize, 0, from->height, to->data, to->linesize);
#endif
}
*/
import "C"

import (
	"fmt"
	"image"

	"tightrope/internal/video/picture"
)

// Scaler resizes pictures. It is for one goroutine.
type Scaler struct {
	// Quick averages areas, in half the time that Lanczos's filter takes and with more blur.
	Quick bool
	// Threads share a picture. They do not change the result.
	Threads int

	context *C.struct_SwsContext
	// It works on copies with room to spare.
	from, to *C.AVFrame
	opened   scaling
}

type scaling struct {
	from, to image.Point
	quick    bool
	threads  int
}

// NewScaler returns a scaler, which must be closed.
func NewScaler() *Scaler { return &Scaler{} }

// Scale fills dst with src.
func (s *Scaler) Scale(dst, src *image.YCbCr) error {
	want := scaling{src.Rect.Size(), dst.Rect.Size(), s.Quick, max(s.Threads, 1)}
	if want.from == want.to {
		picture.Copy(dst, src)
		return nil
	}
	if s.context == nil || want != s.opened {
		s.open(want)
	}
	if s.context != nil {
		from, to := imageOf(s.from), imageOf(s.to)
		if picture.Copy(&from, src); C.scale(s.context, s.to, s.from) >= 0 {
			picture.Copy(dst, &to)
			return nil
		}
	}
	return fmt.Errorf("cannot scale %v to %v", want.from, want.to)
}

func (s *Scaler) open(want scaling) {
	s.Close()
	s.opened, s.from, s.to = want, C.frame_open(C.int(want.from.X), C.int(want.from.Y)), C.frame_open(C.int(want.to.X), C.int(want.to.Y))
	if s.from != nil && s.to != nil {
		s.context = C.scaler_open(s.to, s.from, cBool(want.quick), C.int(want.threads))
	}
}

// Close frees the scaler.
func (s *Scaler) Close() {
	C.sws_freeContext(s.context)
	C.frame_close(s.from)
	C.frame_close(s.to)
	s.context, s.from, s.to = nil, nil, nil
}

func first(plane []byte) *C.uint8_t { return (*C.uint8_t)(&plane[0]) }
