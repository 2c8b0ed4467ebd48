package vmtest

import "testing"

func TestOnlyFailuresAreRepeated(t *testing.T) {
	const failure = "    b_test.go:7: got 2, want 1\n--- FAIL: TestB (0.10s)\n    --- FAIL: TestB/case (0.10s)\n"
	const output = "=== RUN   TestA\n    a_test.go:3: a remark\n--- PASS: TestA (0.00s)\n=== RUN   TestB\n" + failure + "FAIL\n"
	if got := failuresIn(output); got != failure {
		t.Errorf("got %q, want %q", got, failure)
	}
}
