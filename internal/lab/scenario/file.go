package scenario

import (
	"fmt"
	"path/filepath"
	"strings"

	"github.com/tcp-siad/siad/internal/textfile"
)

// Read returns the scenario in a YAML or JSON file, with its trace. What the file
// leaves out stays as in s. The caller completes the scenario and then calls Check.
func Read(file string, s Scenario) (Scenario, error) {
	if err := textfile.ReadYAML(file, maxFileBytes, &s); err != nil {
		return s, err
	}
	for i := range s.Flows {
		s.Flows[i].CC = strings.ToLower(s.Flows[i].CC)
	}
	if s.Path.TraceFile == "" {
		return s, nil
	}
	if !filepath.IsAbs(s.Path.TraceFile) {
		s.Path.TraceFile = filepath.Join(filepath.Dir(file), s.Path.TraceFile)
	}
	var err error
	if s.Path.Trace, err = ReadTrace(s.Path.TraceFile); err != nil {
		return s, fmt.Errorf("%s: trace: %w", file, err)
	}
	return s, nil
}
