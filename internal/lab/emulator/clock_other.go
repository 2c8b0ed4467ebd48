//go:build !amd64

package emulator

// Guests are x86-64, so no other build runs in virtual time.

func instructions() int64 { panic("virtual time needs x86-64") }

func idle(int64, int64) bool { panic("virtual time needs x86-64") }
