#include "textflag.h"

#define COUNT_TO_AX RDTSC; SHLQ $32, DX; ORQ DX, AX

// func instructions() int64
TEXT ·instructions(SB), NOSPLIT, $0-8
	COUNT_TO_AX
	MOVQ AX, ret+0(FP)
	RET

#define NOP10 QUAD $0x9090909090909090; WORD $0x9090
#define NOP50 NOP10; NOP10; NOP10; NOP10; NOP10
#define NOP250 NOP50; NOP50; NOP50; NOP50; NOP50

// A lap is the most that QEMU puts in one block.
#define LAP 502

// An interrupt goes unnoticed for up to this many laps: 16 µs.
#define LAPS_PER_LOOK 32

// Any interrupt takes more instructions than this, and the rest of the loop fewer.
#define INTERRUPT 300

// func idle(expected, until int64) (undisturbed bool)
TEXT ·idle(SB), NOSPLIT, $0-17
	MOVQ expected+0(FP), SI
	MOVQ until+8(FP), DI

	// QEMU joins blocks only if they lie within a page.
	PCALIGN $1024

look:
	COUNT_TO_AX
	LEAQ  INTERRUPT(SI), BX
	CMPQ  AX, BX
	SETLE undisturbed+16(FP)
	JGT   done
	MOVQ  DI, CX
	SUBQ  AX, CX
	JLE   done
	MOVQ  $(LAP*LAPS_PER_LOOK), BX
	CMPQ  CX, BX
	CMOVQGT BX, CX
	LEAQ LAP(AX)(CX*1), SI

lap:
	NOP250
	NOP250
	SUBQ $LAP, CX
	JGT  lap
	JMP  look

done:
	RET
