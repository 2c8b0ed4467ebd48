#include "textflag.h"

// func instructions() int64
TEXT ·instructions(SB), NOSPLIT, $0-8
	RDTSC
	SHLQ $32, DX
	ORQ  DX, AX
	MOVQ AX, ret+0(FP)
	RET

#define NOP10 QUAD $0x9090909090909090; WORD $0x9090
#define NOP50 NOP10; NOP10; NOP10; NOP10; NOP10
#define NOP250 NOP50; NOP50; NOP50; NOP50; NOP50

// func idle(laps int64)
TEXT ·idle(SB), NOSPLIT, $0-8
	MOVQ laps+0(FP), CX

	// QEMU makes one block of the loop only if it lies within a page.
	PCALIGN $1024

lap:
	NOP250
	NOP250
	SUBQ $1, CX
	JGT  lap
	RET
