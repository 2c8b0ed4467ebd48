package units

import (
	"fmt"
	"strings"
)

// ParseBool reads the words that YAML has for true and false.
func ParseBool(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "true", "yes", "y", "on":
		return true, nil
	case "false", "no", "n", "off":
		return false, nil
	}
	return false, fmt.Errorf("%.64q is neither true nor false; on and off work too", text)
}
