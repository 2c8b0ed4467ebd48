package emulator

// instructions reads the time-stamp counter, which in virtual time counts instructions.
func instructions() int64

// idle runs at least one lap of lapInstructions that do nothing.
func idle(laps int64)
