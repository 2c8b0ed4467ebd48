package testenv

import (
	"bytes"
	"encoding/binary"
	"testing"
)

// Newer turns the algorithm's object, or a binary that embeds it, into another version: one that
// differs in the last bound of a histogram.
func Newer(t testing.TB, file []byte) []byte {
	t.Helper()
	bounds := func(last uint32) []byte {
		data, _ := binary.Append(nil, binary.LittleEndian, []uint32{256000, 512000, last})
		return data
	}
	return patch(t, file, bounds(1024000), bounds(1024001))
}

// Rejected turns it into a version that the verifier refuses, for its licence.
func Rejected(t testing.TB, file []byte) []byte {
	t.Helper()
	return patch(t, file, []byte("Dual MIT/GPL"), []byte("Proprietary!"))
}

// Unregistrable turns it into a version that the verifier accepts and TCP refuses, for its flags.
func Unregistrable(t testing.TB, file []byte) []byte {
	t.Helper()
	return patch(t, file, []byte("\x01\x00\x00\x00siad\x00"), []byte("\x01\x00\x00\x40siad\x00"))
}

func patch(t testing.TB, file, old, replacement []byte) []byte {
	t.Helper()
	if !bytes.Contains(file, old) {
		t.Fatalf("found no %q to patch", old)
	}
	return bytes.ReplaceAll(file, old, replacement)
}
