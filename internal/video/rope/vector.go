//go:build amd64 || arm64

package rope

/*
#cgo CFLAGS: -O2 -Wall -Werror
#include <stdint.h>

typedef struct {
	int32_t at, from, moved;
	float right, down, gain;
} block;

// A block's row is one vector of AVX2, or two of NEON. The arithmetic is the compiler's for either.
#ifdef __aarch64__
#include <arm_neon.h>

#define VECTOR
#define LANES 4
typedef float32x4_t vector;
static int has_vectors(void) { return 1; }

static inline vector load(const float *p) { return vld1q_f32(p); }
static inline void store(float *p, vector v) { vst1q_f32(p, v); }
static inline float total(vector v) { return vaddvq_f32(v); }

static inline vector pixels(const uint8_t *p) {
	uint32_t four;
	__builtin_memcpy(&four, p, sizeof four);
	return vcvtq_f32_u32(vmovl_u16(vget_low_u16(vmovl_u8(vcreate_u8(four)))));
}
#else
#include <immintrin.h>

#define VECTOR __attribute__((target("avx2")))
#define LANES 8
typedef __m256 vector;
static int has_vectors(void) { return __builtin_cpu_supports("avx2"); }

VECTOR static inline vector load(const float *p) { return _mm256_loadu_ps(p); }
VECTOR static inline void store(float *p, vector v) { _mm256_storeu_ps(p, v); }

VECTOR static inline float total(vector v) {
	__m128 half = _mm256_castps256_ps128(v) + _mm256_extractf128_ps(v, 1);
	return half[0] + half[1] + (half[2] + half[3]);
}

VECTOR static inline vector pixels(const uint8_t *p) {
	return _mm256_cvtepi32_ps(_mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i *)p)));
}
#endif

VECTOR static inline vector across(const float *p, float right) {
	vector left = load(p);
	return left + right * (load(p + 1) - left);
}

VECTOR static void advance(const block *b, int count, int width, const uint8_t *current, const uint8_t *previous,
		const float *mean, const float *variance, float *next_mean, float *next_variance, float moved, float copied) {
	float received = 1 - moved - copied;
	for (const block *end = b + count; b < end; b++) {
		float gain = b->gain, mean_gain = gain * (1.5f - 0.5f * gain), right = b->right, down = b->down;
		// A row of blocks walks more rows at once than the processor's own prefetcher follows. Each
		// block therefore fetches its share of the next row of blocks, in the order of memory.
		int x = b->at % width, ahead = b->at - x + 8 * width + 8 * x;
		__builtin_prefetch(current + ahead, 0, 2);
		__builtin_prefetch(previous + ahead, 0, 2);
		for (int line = ahead; line < ahead + 64; line += 16) {
			__builtin_prefetch(mean + line, 0, 2);
			__builtin_prefetch(variance + line, 0, 2);
			__builtin_prefetch(next_mean + line, 1, 2);
			__builtin_prefetch(next_variance + line, 1, 2);
		}
		for (int lane = 0; lane < 8; lane += LANES) {
			int at = b->at + lane, from = b->from + lane, shifted = b->moved + lane;
			vector mean_above = across(mean + from, right), variance_above = across(variance + from, right);
			for (int row = 0; row < 8; row++, at += width, shifted += width) {
				from += width;
				vector mean_below = across(mean + from, right), variance_below = across(variance + from, right);
				vector if_received = mean_gain * (mean_above + down * (mean_below - mean_above));
				vector spread = gain * (variance_above + down * (variance_below - variance_above));
				mean_above = mean_below;
				variance_above = variance_below;

				vector own = pixels(current + at);
				vector if_copied = pixels(previous + at) - own + load(mean + at);
				vector first = received * if_received + copied * if_copied;
				vector second = received * (spread + if_received * if_received) +
					copied * (load(variance + at) + if_copied * if_copied);
				if (moved > 0) {
					vector if_moved = pixels(previous + shifted) - own + load(mean + shifted);
					first += moved * if_moved;
					second += moved * (load(variance + shifted) + if_moved * if_moved);
				}
				store(next_mean + at, first + 1.0f - 1.0f);
				store(next_variance + at, second - first * first + 1.0f - 1.0f);
			}
		}
	}
}

VECTOR static double distortion(const block *b, int count, int width, const uint8_t *source, const uint8_t *expected,
		const float *mean, const float *variance) {
	double all = 0;
	for (const block *end = b + count; b < end; b++) {
		vector sum = {0};
		for (int row = 0, at = b->at, shifted = b->moved; row < 8; row++, at += width, shifted += width)
			for (int lane = 0; lane < 8; lane += LANES) {
				vector miss = pixels(source + at + lane) - pixels(expected + shifted + lane) - load(mean + shifted + lane);
				sum += miss * miss + load(variance + shifted + lane);
			}
		all += total(sum);
	}
	return all;
}
*/
import "C"

import "unsafe"

func init() {
	if C.has_vectors() != 0 {
		fastest = kernels{advanceVector, distortionVector}
	}
}

func advanceVector(e *Estimate, current, previous []byte, moved, copied float32) {
	C.advance(blocks(e), C.int(len(e.blocks)), C.int(e.width), pixels(e, current), pixels(e, previous),
		floats(e.now.mean), floats(e.now.variance), floats(e.next.mean), floats(e.next.variance), C.float(moved), C.float(copied))
}

func distortionVector(e *Estimate, source, expected []byte) float64 {
	return float64(C.distortion(blocks(e), C.int(len(e.blocks)), C.int(e.width), pixels(e, source), pixels(e, expected),
		floats(e.now.mean), floats(e.now.variance)))
}

func blocks(e *Estimate) *C.block { return (*C.block)(unsafe.Pointer(&e.blocks[0])) }

// pixels panics on a plane that is too short, as the scalar kernels would.
func pixels(e *Estimate, plane []byte) *C.uint8_t { return (*C.uint8_t)(&plane[:e.width*e.height][0]) }

func floats(plane []float32) *C.float { return (*C.float)(&plane[0]) }
