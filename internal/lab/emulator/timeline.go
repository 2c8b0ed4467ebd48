package emulator

import (
	"math"
	"slices"
	"sort"
	"time"
)

// never is later than any run, and far enough from overflow to add delays to.
const never = time.Duration(math.MaxInt64 / 2)

// timeline hands out items by their time, and those of one time in the order they came.
// It is a sorted slice, not a heap, because nearly every item belongs at the end.
type timeline[T any] struct {
	entries []timed[T]
	head    int
}

type timed[T any] struct {
	at   time.Duration
	item T
}

func (t *timeline[T]) add(at time.Duration, item T) {
	if len(t.entries) == cap(t.entries) && t.head > len(t.entries)/2 {
		t.entries, t.head = t.entries[:copy(t.entries, t.entries[t.head:])], 0
	}
	if last := len(t.entries) - 1; last < t.head || t.entries[last].at <= at {
		t.entries = append(t.entries, timed[T]{at, item})
		return
	}
	waiting := t.entries[t.head:]
	i := sort.Search(len(waiting), func(i int) bool { return waiting[i].at > at })
	t.entries = slices.Insert(t.entries, t.head+i, timed[T]{at, item})
}

// next returns the time of the first item, or never.
func (t *timeline[T]) next() time.Duration {
	if t.head == len(t.entries) {
		return never
	}
	return t.entries[t.head].at
}

func (t *timeline[T]) peek() T { return t.entries[t.head].item }

func (t *timeline[T]) pop() (time.Duration, T) {
	first := t.entries[t.head]
	t.head++
	return first.at, first.item
}
