/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Unsigned arithmetic that cannot wrap or divide by zero. */
#pragma once

#include <linux/types.h>

#define SIAD_INLINE static inline __attribute__((always_inline, unused))

/*
 * The verifier checks a function that is not static once, and not on each path to it. In return,
 * the function must test its pointers for NULL, and none of them may point into a socket.
 */
#ifdef __bpf__
#define SIAD_VERIFIED_ONCE __attribute__((noinline))
#else
#define SIAD_VERIFIED_ONCE SIAD_INLINE
#endif

/* For counters and clocks that wrap by design. */
#define SIAD_WRAPS __attribute__((no_sanitize("integer"))) SIAD_INLINE

/*
 * a - b, or 0 where that would be negative. It has no branch, and so nor have min and max: the
 * verifier walks every path, and these would multiply them. The asm keeps clang from undoing that.
 */
SIAD_INLINE __u32 sub_sat(__u32 a, __u32 b)
{
	__s64 difference = (__s64)a - b, negative = difference >> 63;

	asm("" : "+r"(negative));
	return difference & ~negative;
}

SIAD_INLINE __u32 min_u32(__u32 a, __u32 b)
{
	return a - sub_sat(a, b);
}

SIAD_INLINE __u32 max_u32(__u32 a, __u32 b)
{
	return b + sub_sat(a, b);
}

/* For the path of every ACK, where a well-predicted branch costs less than min and max do. */
SIAD_INLINE void lower_to(__u32 *held, __u32 value)
{
	if (value < *held)
		*held = value;
}

/* If the bounds cross, the lower one wins. */
SIAD_INLINE __u32 clamp_u32(__u32 value, __u32 low, __u32 high)
{
	return max_u32(min_u32(value, high), low);
}

SIAD_INLINE __u32 distance(__u32 a, __u32 b)
{
	return sub_sat(a, b) + sub_sat(b, a);
}

SIAD_INLINE __u32 cap_u32(__u64 value)
{
	__u64 too_large = -(__s64)(value >> 32) >> 63;

	asm("" : "+r"(too_large));
	return (value | too_large) & ~0U;
}

/* value * numerator / denominator, rounded down and capped at 32 bits. */
SIAD_INLINE __u32 scale(__u32 value, __u32 numerator, __u32 denominator)
{
	return cap_u32((__u64)value * numerator / max_u32(denominator, 1));
}

/* For counters of 16 bits. */
SIAD_INLINE __u32 cap_u16(__u32 value)
{
	return min_u32(value, 0xffff);
}

/* A running mean, moved by one part in `parts` of the way to the sample. */
SIAD_INLINE __u32 towards(__u32 mean, __u32 sample, __u32 parts)
{
	return mean + sub_sat(sample, mean) / parts - (sub_sat(mean, sample) + parts - 1) / parts;
}

/* Rounded down, and at most 4095. */
SIAD_INLINE __u32 cube_root(__u64 value)
{
	__u64 root = 0;

#pragma unroll
	for (int bit = 11; bit >= 0; bit--) {
		__u64 guess = root | 1U << bit;
		__s64 too_large = ((__s64)value - (__s64)(guess * guess * guess)) >> 63;

		asm("" : "+r"(too_large));
		root |= ~too_large & 1U << bit;
	}
	return root;
}

/* The bits that a value under 2^16 takes. */
SIAD_INLINE __u32 bit_length(__u32 value)
{
	__u32 bits = min_u32(value, 1);

#pragma unroll
	for (int half = 8; half; half /= 2) {
		__u32 shift = min_u32(value >> half, 1) * half;

		bits += shift;
		value >>= shift;
	}
	return bits;
}
