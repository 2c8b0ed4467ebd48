package vmtest

import "testing"

func TestOnlyFailuresAreRepeated(t *testing.T) {
	const output = `=== RUN   TestA
=== RUN   TestA/bad
    a_test.go:7: got 2,
        want 1
=== RUN   TestA/good
    a_test.go:3: a remark
--- FAIL: TestA (0.10s)
    --- FAIL: TestA/bad (0.10s)
    --- PASS: TestA/good (0.00s)
FAIL
`
	const want = `--- FAIL: TestA (0.10s)
    --- FAIL: TestA/bad (0.10s)
    a_test.go:7: got 2,
        want 1
`
	if got := failuresIn(output); got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
