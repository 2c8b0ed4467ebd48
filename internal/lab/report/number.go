package report

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/tcp-siad/siad/internal/lab/experiment"
)

func format(v float64, digits int) string { return strconv.FormatFloat(v, 'f', digits, 64) }

func trimZeros(number string) string { return strings.TrimSuffix(strings.TrimRight(number, "0"), ".") }

// formatMiss never rounds a miss down to nothing.
func formatMiss(by float64, digits int) string {
	if text := trimZeros(format(by, digits)); text != "0" {
		return text
	}
	return strconv.FormatFloat(by, 'g', 1, 64)
}

// formatSigned gives no sign to what rounds to zero.
func formatSigned(v float64, digits int) string {
	if size := format(math.Abs(v), digits); size == format(0, digits) {
		return size
	}
	return fmt.Sprintf("%+.*f", digits, v)
}

func formatMean(s experiment.Stat, digits int) string {
	if s.Runs == 0 {
		return noValue
	}
	return format(s.Mean, digits)
}

// formatSpread adds the range over the runs, where they differ.
func formatSpread(s experiment.Stat, digits int) string {
	low, high := format(s.Min, digits), format(s.Max, digits)
	if low == high {
		return formatMean(s, digits)
	}
	return fmt.Sprintf("%s (%s to %s)", formatMean(s, digits), low, high)
}
