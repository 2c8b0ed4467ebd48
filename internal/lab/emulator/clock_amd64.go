package emulator

// instructions reads the time-stamp counter, which in virtual time counts instructions.
func instructions() int64

// idle runs NOPs until the counter reaches a value. It stops early if the counter is ever well
// past what it expects, which at first is given: then an interrupt has run.
func idle(expected, until int64) (undisturbed bool)
