package textfile

import (
	"errors"
	"io"
	"reflect"
	"regexp"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/tcp-siad/siad/internal/units"
)

// ReadYAML is Read and then DecodeYAML.
func ReadYAML(path string, limit units.Bytes, target any) error {
	text, err := Read(path, limit)
	if err != nil {
		return err
	}
	return DecodeYAML(path, text, target)
}

// DecodeYAML fills the struct that target points to, by its yaml tags. What
// the text leaves out keeps its value. An unknown or repeated key and a value
// of the wrong kind are errors. So is the result of a `Validate() error`
// method on any value that the text gives. Each is an *Error with its line.
func DecodeYAML(name, text string, target any) error {
	root, err := ParseYAML(name, text)
	if err != nil || root == nil {
		return err
	}
	d := decoder{file: name, budget: len(text) + aliasBudget}
	return d.decode(root, "", reflect.ValueOf(target).Elem())
}

// ParseYAML returns the root node of the one document in text, or nil if the
// text holds nothing but comments.
func ParseYAML(name, text string) (*yaml.Node, error) {
	var root *yaml.Node
	// Text copied from a web page is often indented with no-break spaces.
	parser := yaml.NewDecoder(strings.NewReader(strings.ReplaceAll(text, "\u00a0", " ")))
	for {
		var document yaml.Node
		switch err := parser.Decode(&document); {
		case errors.Is(err, io.EOF):
			return root, nil
		case err != nil:
			return nil, syntaxError(name, text, err)
		case isNull(document.Content[0]):
		case root != nil:
			return nil, Errorf(name, Line(document.Line), "a second YAML document begins here: join the two")
		default:
			root = document.Content[0]
		}
	}
}

var (
	linePrefix = regexp.MustCompile(`^yaml: (?:unmarshal errors:\s+)?(?:line (\d+): )?`)
	tabIndent  = regexp.MustCompile(`(?m)^ *\t[ \t]*[^\s#]`)
	control    = regexp.MustCompile(`[\x00-\x08\x0b\x0c\x0e-\x1f\x7f]`)
)

// cause parts the library's message into its line, if any, and the rest.
func cause(err error) (Line, string) {
	match := linePrefix.FindStringSubmatch(err.Error())
	if match == nil {
		return 0, err.Error()
	}
	line, _ := strconv.Atoi(match[1])
	return Line(line), err.Error()[len(match[0]):]
}

func syntaxError(name, text string, err error) error {
	if at := control.FindStringIndex(text); at != nil {
		return Errorf(name, lineAt(text, at[0]), "remove the control character %q", text[at[0]:at[1]])
	}
	if at := tabIndent.FindStringIndex(text); at != nil {
		return Errorf(name, lineAt(text, at[0]), "YAML is indented with spaces: replace the tab")
	}
	line, message := cause(err)
	if line == 0 && !strings.Contains(message, "anchor") {
		line = 1 // the library gives no number for the first line
	}
	return Errorf(name, line, "not valid YAML: %s", message)
}

func isNull(node *yaml.Node) bool { return node.Kind == yaml.ScalarNode && node.Tag == "!!null" }
