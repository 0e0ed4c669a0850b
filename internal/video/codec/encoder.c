#define _GNU_SOURCE
#include "encoder.h"

#include <sched.h>
#include <stdlib.h>
#include <string.h>

#ifdef __SSE2__
#include <emmintrin.h>
#elif defined(__ARM_NEON)
#include <arm_neon.h>
#endif

static const char tune[] = "psnr,zerolatency";

// x264's threads inherit this one's scheduling. As batch threads they do not preempt it when it hands
// out the first slice, which would hold the other slices up while the other cores stand idle.
static x264_t *open_with_batch_threads(x264_param_t *p) {
#ifdef SCHED_BATCH
	const struct sched_param none = {0};
	if (p->i_threads > 1 && sched_getscheduler(0) == SCHED_OTHER && sched_setscheduler(0, SCHED_BATCH, &none) == 0) {
		x264_t *x264 = x264_encoder_open(p);
		sched_setscheduler(0, SCHED_OTHER, &none);
		return x264;
	}
#endif
	return x264_encoder_open(p);
}

encoder *encoder_open(int columns, int rows, int baseline, int threads, int flat) {
	encoder *e = calloc(1, sizeof *e);
	if (!e)
		return NULL;
	x264_param_t *p = &e->param;
	x264_param_default_preset(p, "slow", tune);
	p->i_width = 16 * columns;
	p->i_height = 16 * rows;
	p->i_log_level = X264_LOG_NONE;
	// Threads that take a frame each would add a frame of delay each.
	p->i_threads = threads;
	p->b_sliced_threads = threads > 1;
	p->i_frame_reference = 1;
	p->analyse.i_weighted_pred = X264_WEIGHTP_NONE;
	p->i_scenecut_threshold = 0;
	// With a small minimum, a forced I frame would turn into an IDR.
	p->i_keyint_max = X264_KEYINT_MAX_INFINITE;
	p->i_keyint_min = X264_KEYINT_MAX_INFINITE / 2;
	p->b_full_recon = 1;
	p->b_repeat_headers = 0;
	p->analyse.b_mb_info = 1;
	// Every QP is forced. Offsets apply only under adaptive quantisation, which constant-QP mode
	// turns off, as does a strength of exactly 0.
	p->rc.i_rc_method = X264_RC_CRF;
	p->rc.i_aq_mode = X264_AQ_VARIANCE;
	p->rc.f_aq_strength = 1e-4f;
	p->rc.i_qp_max = 51;
	if (flat) {
		// Only this mode does without the lookahead. It keeps QPs between those that the two factors
		// give, and puts its constant in the PPS, where the other mode has its rate factor.
		p->rc.i_rc_method = X264_RC_CQP;
		p->rc.i_qp_constant = p->rc.f_rf_constant;
		p->rc.f_ip_factor = p->rc.f_pb_factor = 0.01f;
	}
	x264_param_apply_profile(p, baseline ? "baseline" : "high");

	e->columns = columns;
	e->rows = rows;
	e->offsets = calloc(columns * rows, sizeof *e->offsets);
	e->constant = malloc(columns * rows);
	if (e->offsets && e->constant)
		e->x264 = open_with_batch_threads(p);
	if (!e->x264 || x264_encoder_headers(e->x264, &e->nals, &e->nal_count) < 0) {
		encoder_close(e);
		return NULL;
	}
	memset(e->constant, X264_MBINFO_CONSTANT, columns * rows);
	x264_encoder_parameters(e->x264, p);
	return e;
}

void encoder_close(encoder *e) {
	if (e->x264)
		x264_encoder_close(e->x264);
	free(e->offsets);
	free(e->constant);
	free(e);
}

int encoder_configure(encoder *e, const char *preset, int slice_rows, int far_search, int last_trellis) {
	x264_param_t from, *p = &e->param;
	if (x264_param_default_preset(&from, preset, tune) < 0)
		return -1;
	p->analyse.intra = from.analyse.intra;
	p->analyse.inter = from.analyse.inter;
	p->analyse.i_me_method = far_search ? X264_ME_UMH : from.analyse.i_me_method;
	p->analyse.i_me_range = far_search ? 64 : from.analyse.i_me_range;
	p->analyse.i_subpel_refine = from.analyse.i_subpel_refine;
	p->analyse.i_trellis = last_trellis && from.analyse.i_trellis ? 1 : from.analyse.i_trellis;
	// Above 5, x264 may choose I_PCM, whose alignment a rewritten CAVLC header would break.
	if (!p->b_cabac && p->analyse.i_subpel_refine > 5)
		p->analyse.i_subpel_refine = 5;
	p->i_slice_max_mbs = slice_rows < e->rows ? slice_rows * e->columns : 0;
	return x264_encoder_reconfig(e->x264, p);
}

static x264_picture_t input(encoder *e, PLANES, int type, int qp) {
	x264_picture_t in;
	x264_picture_init(&in);
	in.img = (x264_image_t){X264_CSP_I420, 3, {y_stride, c_stride, c_stride}, {y, cb, cr}};
	in.i_type = type;
	in.i_qpplus1 = qp + 1;
	in.i_pts = e->pts++;
	return in;
}

int encoder_encode(encoder *e, PLANES, int intra, int qp) {
	x264_picture_t in = input(e, y, cb, cr, y_stride, c_stride, intra ? X264_TYPE_I : X264_TYPE_P, qp);
	in.prop.quant_offsets = e->offsets;
	return x264_encoder_encode(e->x264, &e->nals, &e->nal_count, &in, &e->out);
}

static void interleave(uint8_t *both, const uint8_t *cb, const uint8_t *cr, int count) {
	int i = 0;
#ifdef __SSE2__
	for (; i + 8 <= count; i += 8)
		_mm_storeu_si128((__m128i *)(both + 2 * i),
			_mm_unpacklo_epi8(_mm_loadl_epi64((const __m128i *)(cb + i)), _mm_loadl_epi64((const __m128i *)(cr + i))));
#elif defined(__ARM_NEON)
	for (; i + 16 <= count; i += 16)
		vst2q_u8(both + 2 * i, ((uint8x16x2_t){{vld1q_u8(cb + i), vld1q_u8(cr + i)}}));
#endif
	for (; i < count; i++) {
		both[2 * i] = cb[i];
		both[2 * i + 1] = cr[i];
	}
}

static void separate(const uint8_t *both, uint8_t *cb, uint8_t *cr, int count) {
	int i = 0;
#ifdef __SSE2__
	for (; i + 8 <= count; i += 8) {
		__m128i pairs = _mm_loadu_si128((const __m128i *)(both + 2 * i));
		__m128i halves = _mm_packus_epi16(_mm_and_si128(pairs, _mm_set1_epi16(255)), _mm_srli_epi16(pairs, 8));
		_mm_storel_epi64((__m128i *)(cb + i), halves);
		_mm_storel_epi64((__m128i *)(cr + i), _mm_srli_si128(halves, 8));
	}
#elif defined(__ARM_NEON)
	for (; i + 16 <= count; i += 16) {
		uint8x16x2_t halves = vld2q_u8(both + 2 * i);
		vst1q_u8(cb + i, halves.val[0]);
		vst1q_u8(cr + i, halves.val[1]);
	}
#endif
	for (; i < count; i++) {
		cb[i] = both[2 * i];
		cr[i] = both[2 * i + 1];
	}
}

// Overwrites the live reference, then has x264 copy it through a frame of skipped macroblocks,
// which rebuilds the padding and the half-pixel planes. That frame's bytes are thrown away.
int encoder_set_reference(encoder *e, PLANES) {
	x264_image_t *live = &e->out.img;
	for (int row = 0; row < 16 * e->rows; row++)
		memcpy(live->plane[0] + row * live->i_stride[0], y + row * y_stride, 16 * e->columns);
	for (int row = 0; row < 8 * e->rows; row++)
		interleave(live->plane[1] + row * live->i_stride[1], cb + row * c_stride, cr + row * c_stride, 8 * e->columns);
	x264_picture_t in = input(e, y, cb, cr, y_stride, c_stride, X264_TYPE_P, 51);
	in.prop.mb_info = e->constant;
	return x264_encoder_encode(e->x264, &e->nals, &e->nal_count, &in, &e->out);
}

void encoder_read_picture(encoder *e, PLANES) {
	x264_image_t *live = &e->out.img;
	for (int row = 0; row < 16 * e->rows; row++)
		memcpy(y + row * y_stride, live->plane[0] + row * live->i_stride[0], 16 * e->columns);
	for (int row = 0; row < 8 * e->rows; row++)
		separate(live->plane[1] + row * live->i_stride[1], cb + row * c_stride, cr + row * c_stride, 8 * e->columns);
}
