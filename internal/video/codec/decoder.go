package codec

/*
#cgo pkg-config: libavcodec libavutil
#include <string.h>
#include <libavcodec/avcodec.h>
#include <libavutil/motion_vector.h>

typedef struct {
	AVCodecContext *context;
	AVPacket *packet;
	AVFrame *frame;
} decoder;

static void decoder_close(decoder *d) {
	avcodec_free_context(&d->context);
	av_packet_free(&d->packet);
	av_frame_free(&d->frame);
}

static int decoder_open(decoder *d, int motion_only, int threads) {
	av_log_set_level(AV_LOG_QUIET);
	const AVCodec *codec = avcodec_find_decoder(AV_CODEC_ID_H264);
	d->context = codec ? avcodec_alloc_context3(codec) : NULL;
	d->packet = av_packet_alloc();
	d->frame = av_frame_alloc();
	if (!d->context || !d->packet || !d->frame)
		return -1;
	d->context->thread_count = threads;
	d->context->thread_type = FF_THREAD_SLICE;
	d->context->flags |= AV_CODEC_FLAG_LOW_DELAY;
	d->context->apply_cropping = 0;
	if (motion_only) {
		d->context->export_side_data |= AV_CODEC_EXPORT_DATA_MVS;
		d->context->skip_loop_filter = AVDISCARD_ALL;
	}
	return avcodec_open2(d->context, codec, NULL);
}

static int decoder_decode(decoder *d, uint8_t *data, int size) {
	int status = av_new_packet(d->packet, size);
	if (status < 0)
		return status;
	memcpy(d->packet->data, data, size);
	av_frame_unref(d->frame);
	status = avcodec_send_packet(d->context, d->packet);
	av_packet_unref(d->packet);
	if (status >= 0)
		status = avcodec_receive_frame(d->context, d->frame);
	if (status >= 0 && d->frame->decode_error_flags)
		status = AVERROR_INVALIDDATA;
	// A picture left inside would come out in the next one's place.
	if (status < 0)
		avcodec_flush_buffers(d->context);
	return status;
}

// Writes x and y for each 8x8 block that has a vector.
static void decoder_motion(decoder *d, int16_t *field, int columns, int rows) {
	AVFrameSideData *side = av_frame_get_side_data(d->frame, AV_FRAME_DATA_MOTION_VECTORS);
	if (!side)
		return;
	const AVMotionVector *v = (const AVMotionVector *)side->data, *end = v + side->size / sizeof *v;
	for (; v < end; v++)
		for (int y = (v->dst_y - v->h / 2) / 8; y < (v->dst_y + v->h / 2) / 8 && y < rows; y++)
			for (int x = (v->dst_x - v->w / 2) / 8; x < (v->dst_x + v->w / 2) / 8 && x < columns; x++) {
				field[2 * (y * columns + x)] = v->motion_x * 4 / v->motion_scale;
				field[2 * (y * columns + x) + 1] = v->motion_y * 4 / v->motion_scale;
			}
}
*/
import "C"

import (
	"errors"
	"image"
	"unsafe"

	"tightrope/internal/video/h264"
)

// ErrUndecodable says that an access unit gave no sound picture.
var ErrUndecodable = errors.New("the picture does not decode")

// Decoder decodes a stream with libavcodec, a picture for each access unit.
type Decoder struct {
	c     C.decoder
	image image.YCbCr
}

// NewDecoder opens a decoder, which must be closed.
func NewDecoder() (*Decoder, error) { return newDecoder(false, 1) }

func newDecoder(motionOnly bool, threads int) (*Decoder, error) {
	var c C.decoder
	if C.decoder_open(&c, cBool(motionOnly), C.int(threads)) < 0 {
		C.decoder_close(&c)
		return nil, errors.New("libavcodec has no working H.264 decoder")
	}
	return &Decoder{c: c}, nil
}

// Close frees the decoder.
func (d *Decoder) Close() {
	c := d.c
	C.decoder_close(&c)
	d.c = c
}

// Decode returns the picture, uncropped. It is the decoder's own, and valid until the next call.
func (d *Decoder) Decode(accessUnit []byte) (*image.YCbCr, error) {
	c := d.c
	if len(accessUnit) == 0 || C.decoder_decode(&c, first(accessUnit), C.int(len(accessUnit))) < 0 {
		return nil, ErrUndecodable
	}
	frame := c.frame
	if frame.format != C.AV_PIX_FMT_YUV420P {
		return nil, ErrUndecodable
	}
	d.image = imageOf(frame)
	return &d.image, nil
}

// imageOf shares the memory of a 4:2:0 frame.
func imageOf(frame *C.AVFrame) image.YCbCr {
	plane := func(index int, rows C.int) []byte {
		return unsafe.Slice((*byte)(frame.data[index]), frame.linesize[index]*rows)
	}
	return image.YCbCr{
		Y: plane(0, frame.height), Cb: plane(1, (frame.height+1)/2), Cr: plane(2, (frame.height+1)/2),
		YStride: int(frame.linesize[0]), CStride: int(frame.linesize[1]),
		SubsampleRatio: image.YCbCrSubsampleRatio420,
		Rect:           image.Rect(0, 0, int(frame.width), int(frame.height)),
	}
}

// Hold keeps a decoded picture's memory from reuse, at less cost than a copy. The zero value holds nothing.
type Hold struct{ frame *C.AVFrame }

// Hold keeps the last picture's pixels valid until they are released, even if the decoder is closed.
func (d *Decoder) Hold() Hold {
	frame := C.av_frame_clone(d.c.frame)
	if frame == nil {
		panic("no picture to hold, or no memory")
	}
	return Hold{frame}
}

// Release gives the memory back.
func (h *Hold) Release() {
	if frame := h.frame; frame != nil {
		C.av_frame_free(&frame)
		h.frame = nil
	}
}

// motion returns the last picture's vectors.
func (d *Decoder) motion(columns, rows int) h264.Motion {
	field := h264.NewMotion(columns, rows)
	c := d.c
	C.decoder_motion(&c, (*C.int16_t)(&field.Blocks[0].X), C.int(2*columns), C.int(2*rows))
	return field
}
