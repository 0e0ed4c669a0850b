#include <stdint.h>
#include <x264.h>

// The planes of a 4:2:0 picture, as arguments: Go may not store its pointers in a C struct.
#define PLANES uint8_t *y, uint8_t *cb, uint8_t *cr, int y_stride, int c_stride

typedef struct {
	x264_t *x264;
	x264_param_t param;
	x264_picture_t out; // out.img is the live reference
	x264_nal_t *nals;
	int nal_count;
	int64_t pts;
	int columns, rows;
	float *offsets;    // of the QP, for each macroblock
	uint8_t *constant; // every macroblock flagged as unchanged
} encoder;

encoder *encoder_open(int columns, int rows, int baseline, int threads, int flat);
void encoder_close(encoder *e);
int encoder_configure(encoder *e, const char *preset, int slice_rows, int far_search, int last_trellis);
int encoder_encode(encoder *e, PLANES, int intra, int qp);
int encoder_set_reference(encoder *e, PLANES);
void encoder_read_picture(encoder *e, PLANES);
