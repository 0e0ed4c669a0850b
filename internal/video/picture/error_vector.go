//go:build (amd64 || arm64) && !purego

package picture

import (
	"runtime"

	"golang.org/x/sys/cpu"
)

// vectorWidth is the samples that one step of the assembly takes.
const vectorWidth = 16

// maxVectorRow keeps the assembly's 32-bit sum from overflowing: 65536 × 255² < 2³².
const maxVectorRow = 1 << 16

// rowErrorVector is in AVX2 or NEON.
//
//go:noescape
func rowErrorVector(a, b *byte, n int) uint32

func rowError(a, b []byte) uint64 {
	n := len(a) &^ (vectorWidth - 1)
	if runtime.GOARCH == "amd64" && !cpu.X86.HasAVX2 || n == 0 || n > maxVectorRow {
		return rowErrorPortable(a, b)
	}
	return uint64(rowErrorVector(&a[0], &b[0], n)) + rowErrorPortable(a[n:], b[n:])
}
