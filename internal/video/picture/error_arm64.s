//go:build !purego

#include "textflag.h"

// func rowErrorVector(a, b *byte, n int) uint32
// n is a positive multiple of 16. The words are instructions that Go's assembler has no names for.
TEXT ·rowErrorVector(SB), NOSPLIT, $0-28
	MOVD a+0(FP), R0
	MOVD b+8(FP), R1
	MOVD n+16(FP), R2
	VEOR V0.B16, V0.B16, V0.B16
	VEOR V4.B16, V4.B16, V4.B16

loop:
	VLD1.P 16(R0), [V1.B16]
	VLD1.P 16(R1), [V2.B16]
	WORD   $0x6e227421      // uabd   v1.16b, v1.16b, v2.16b
	WORD   $0x2e21c022      // umull  v2.8h, v1.8b, v1.8b
	WORD   $0x6e21c023      // umull2 v3.8h, v1.16b, v1.16b
	WORD   $0x6e606840      // uadalp v0.4s, v2.8h
	WORD   $0x6e606864      // uadalp v4.4s, v3.8h
	SUBS   $16, R2
	BGT    loop

	VADD  V4.S4, V0.S4, V0.S4
	VADDV V0.S4, V0
	VMOV  V0.S[0], R0
	MOVW  R0, ret+24(FP)
	RET
