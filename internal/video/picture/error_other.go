//go:build !(amd64 || arm64) || purego

package picture

func rowError(a, b []byte) uint64 { return rowErrorPortable(a, b) }
