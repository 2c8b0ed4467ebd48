package policy

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tcp-siad/siad/internal/units"
)

// A unit is what a setting is measured in, with its range. No method is asked about notGiven.
type unit interface {
	// parse returns the very value that the kernel will use. If it had to round, or if the text
	// may have been meant otherwise, doubt says so.
	parse(text string) (value int64, doubt string, err error)
	format(value int64) string
	holds(value int64) bool
	describe() string
	// written is the value in a file.
	written(value int64) any
	// reported is the value in the JSON of commands, and what its key ends in there.
	reported(value int64) (suffix string, plain any)
}

// A scaledUnit has other numbers in the kernel.
type scaledUnit interface {
	toKernel(value int64) uint32
	fromKernel(value uint32) int64
}

func roundedTo(text, used string) string { return fmt.Sprintf("%q is rounded to %s", text, used) }

type count struct{ least, most int64 }

func (c count) parse(text string) (int64, string, error) {
	value, err := strconv.ParseInt(text, 10, 64)
	if err != nil || !c.holds(value) {
		return 0, "", fmt.Errorf("%.64q is not a whole number from %s", text, c.describe())
	}
	return value, "", nil
}

func (count) format(value int64) string          { return strconv.FormatInt(value, 10) }
func (c count) holds(value int64) bool           { return value >= c.least && value <= c.most }
func (c count) describe() string                 { return fmt.Sprintf("%d to %d", c.least, c.most) }
func (count) written(value int64) any            { return value }
func (count) reported(value int64) (string, any) { return "", value }

// milliseconds are a count that may also be written as a duration.
type milliseconds struct{ count }

func (m milliseconds) parse(text string) (int64, string, error) {
	duration, err := units.ParseDuration(text)
	if err != nil || duration == 0 {
		return m.count.parse(text)
	}
	value := duration.Std().Milliseconds()
	if duration.Std()%time.Millisecond != 0 || !m.holds(value) {
		return 0, "", fmt.Errorf("%.64q is not a whole number of milliseconds from %s", text, m.count.describe())
	}
	return value, "", nil
}

func (m milliseconds) describe() string { return m.count.describe() + ", or a duration such as 4s" }

// bitRate counts bits per second.
type bitRate struct{}

func (bitRate) parse(text string) (int64, string, error) {
	rate, err := units.ParseRate(text)
	if err == nil && rate == 0 {
		err = fmt.Errorf("%q is no minimum: give a rate above zero, or leave it out", text)
	}
	return int64(rate), rate.Doubt(text), err
}

func (bitRate) format(value int64) string          { return units.Rate(value).String() }
func (bitRate) holds(int64) bool                   { return true }
func (bitRate) describe() string                   { return "a rate such as 6M" }
func (r bitRate) written(value int64) any          { return r.format(value) }
func (bitRate) reported(value int64) (string, any) { return "_bps", uint64(value) }

// delay counts nanoseconds, of which the kernel takes whole microseconds.
type delay struct{ most time.Duration }

var wordsForOff = []string{"off", "none", "no", "false", "disabled", "unlimited"}

func (d delay) parse(text string) (value int64, doubt string, err error) {
	if slices.Contains(wordsForOff, strings.ToLower(text)) {
		return off, "", nil
	}
	if strings.EqualFold(text, "auto") {
		return auto, "", nil
	}
	exact, err := units.ParseDuration(text)
	switch {
	case err != nil:
		return 0, "", fmt.Errorf("%w; or give auto or off", err)
	case exact == 0:
		return off, fmt.Sprintf("%.64q means off, which lets the buffer fill; for a short queue, give auto", text), nil
	case !d.holds(int64(exact)):
		return 0, "", fmt.Errorf("%q is not auto, off or a delay from 1us to %v", text, d.most)
	}
	if value = int64(exact.Std().Truncate(time.Microsecond)); value != int64(exact) {
		doubt = roundedTo(text, d.format(value))
	}
	return value, doubt, nil
}

func (delay) format(value int64) string {
	switch value {
	case off:
		return "off"
	case auto:
		return "auto"
	}
	return units.Duration(value).String()
}

func (d delay) holds(value int64) bool {
	return value == off || value == auto || value >= int64(time.Microsecond) && value <= int64(d.most)
}

func (d delay) describe() string        { return fmt.Sprintf("1us to %v, auto or off", d.most) }
func (d delay) written(value int64) any { return d.format(value) }

func (d delay) reported(value int64) (string, any) {
	if value == auto {
		return "_auto", true
	}
	return "_us", d.toKernel(value)
}

// autoInKernel is SIAD_MAX_DELAY_AUTO.
const autoInKernel = math.MaxUint32 - 1

func (delay) toKernel(value int64) uint32 {
	if value == auto {
		return autoInKernel
	}
	return uint32(time.Duration(value).Microseconds())
}

func (delay) fromKernel(us uint32) int64 {
	if us == autoInKernel {
		return auto
	}
	return int64(us) * int64(time.Microsecond)
}

// lossRate counts parts per million, with NoLossPPM for zero.
type lossRate struct{ most int64 }

func (l lossRate) parse(text string) (ppm int64, doubt string, err error) {
	percent, ok := parsePercentage(text)
	switch {
	case !ok || percent > l.percent(l.most):
		return 0, "", fmt.Errorf("%.64q is not a percentage from %s", text, l.describe())
	case percent == 0:
		return NoLossPPM, "", nil
	}
	// Some tolerance, however small, never turns into none.
	ppm = max(int64(math.Round(percent*ppmPerPercent)), NoLossPPM+1)
	return ppm, DoubtPercent(text, l.percent(ppm)), nil
}

func (lossRate) percent(ppm int64) float64 {
	if ppm == NoLossPPM {
		return 0
	}
	return float64(ppm) / ppmPerPercent
}

func (l lossRate) format(ppm int64) string          { return FormatPercent(l.percent(ppm)) }
func (l lossRate) holds(ppm int64) bool             { return ppm <= l.most }
func (l lossRate) describe() string                 { return "0 to " + l.format(l.most) }
func (l lossRate) written(ppm int64) any            { return l.format(ppm) }
func (l lossRate) reported(ppm int64) (string, any) { return "_percent", l.percent(ppm) }

type onOff struct{}

func (onOff) parse(text string) (int64, string, error) {
	isOn, err := units.ParseBool(text)
	if isOn {
		return on, "", nil
	}
	return off, "", err
}

func (onOff) format(value int64) string {
	return map[int64]string{on: "on", off: "off", onAndOff: "both on and off"}[value]
}

func (onOff) holds(value int64) bool             { return value != onAndOff }
func (onOff) describe() string                   { return "on or off" }
func (onOff) written(value int64) any            { return value == on }
func (onOff) reported(value int64) (string, any) { return "", value == on }
