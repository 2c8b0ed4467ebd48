package textfile

import (
	"encoding"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

// aliasBudget is how many values aliases may add to those written out. It
// stops a small file from expanding without end.
const aliasBudget = 100_000

// maxDepth stops an alias that contains itself.
const maxDepth = 100

// decoder walks the nodes itself because the library's errors name Go types
// instead of keys, and have no line when a value's own parser fails.
type decoder struct {
	file   string
	budget int
	depth  int
	keys   map[reflect.Type]*structKeys
}

func (d *decoder) fail(node *yaml.Node, key string, err error) error {
	if key != "" {
		err = fmt.Errorf("%s: %w", key, err)
	}
	return &Error{File: d.file, Line: Line(node.Line), Err: err}
}

func (d *decoder) failf(node *yaml.Node, key, format string, args ...any) error {
	return d.fail(node, key, fmt.Errorf(format, args...))
}

// enter follows an alias and counts the node. The caller defers leave.
func (d *decoder) enter(node *yaml.Node) (*yaml.Node, error) {
	d.depth++
	if d.budget--; d.budget < 0 || d.depth > maxDepth {
		return nil, d.failf(node, "", "the aliases expand too far: write the values out")
	}
	if node.Kind == yaml.AliasNode {
		return node.Alias, nil
	}
	return node, nil
}

func (d *decoder) leave() { d.depth-- }

func (d *decoder) decode(node *yaml.Node, key string, value reflect.Value) error {
	defer d.leave()
	node, err := d.enter(node)
	if err != nil || isNull(node) {
		return err
	}
	for value.Kind() == reflect.Pointer {
		if value.IsNil() {
			value.Set(reflect.New(value.Type().Elem()))
		}
		value = value.Elem()
	}
	if err := d.fill(node, key, value); err != nil {
		return err
	}
	if checked, ok := value.Addr().Interface().(interface{ Validate() error }); ok {
		if err := checked.Validate(); err != nil {
			return d.fail(node, key, err)
		}
	}
	return nil
}

func (d *decoder) fill(node *yaml.Node, key string, value reflect.Value) error {
	_, ownYAML := value.Addr().Interface().(yaml.Unmarshaler)
	_, ownText := value.Addr().Interface().(encoding.TextUnmarshaler)
	switch kind := value.Kind(); {
	case ownYAML, kind == reflect.Map, kind == reflect.Interface:
		if err := node.Decode(value.Addr().Interface()); err != nil {
			_, message := cause(err)
			return d.failf(node, key, "%s", message)
		}
		return nil
	case kind == reflect.Struct && !ownText:
		return d.fillStruct(node, key, value)
	case kind == reflect.Slice && !ownText:
		return d.fillSlice(node, key, value)
	case node.Kind != yaml.ScalarNode:
		return d.failf(node, key, "expected a single value; put it in quotes if it begins with [ or {")
	}
	if err := setScalar(node, value); err != nil {
		return d.fail(node, key, err)
	}
	return nil
}

func (d *decoder) fillSlice(node *yaml.Node, key string, value reflect.Value) error {
	if node.Kind != yaml.SequenceNode {
		return d.failf(node, key, `expected a list: begin each item with "- "`)
	}
	value.Set(reflect.MakeSlice(value.Type(), len(node.Content), len(node.Content)))
	for i, item := range node.Content {
		if isNull(item) {
			return d.failf(item, key, "this item is empty: fill it in or remove it")
		}
		if err := d.decode(item, key, value.Index(i)); err != nil {
			return err
		}
	}
	return nil
}

func (d *decoder) fillStruct(node *yaml.Node, key string, value reflect.Value) error {
	if node.Kind != yaml.MappingNode {
		return d.failf(node, key, `expected lines of "key: value", with a space after the colon`)
	}
	keys := d.keysOf(value.Type())
	if err := d.merge(node, key, value); err != nil {
		return err
	}
	for i := 0; i < len(node.Content); i += 2 {
		name := node.Content[i]
		if name.Tag == "!!merge" {
			continue
		}
		field := slices.Index(keys.names, name.Value)
		if field < 0 {
			return d.failf(name, key, "unknown key %.64q: the keys here are %s", name.Value, strings.Join(keys.names, ", "))
		}
		for j := 0; j < i; j += 2 {
			if earlier := node.Content[j]; earlier.Value == name.Value {
				return d.failf(name, name.Value, "already given on line %d: keep one", earlier.Line)
			}
		}
		if err := d.decode(node.Content[i+1], name.Value, value.FieldByIndex(keys.fields[field])); err != nil {
			return err
		}
	}
	if keys.line != nil {
		value.FieldByIndex(keys.line).SetInt(int64(node.Line))
	}
	return nil
}

// merge applies the mappings named by "<<". The first of them wins.
func (d *decoder) merge(node *yaml.Node, key string, value reflect.Value) error {
	for i := 0; i < len(node.Content); i += 2 {
		if node.Content[i].Tag != "!!merge" {
			continue
		}
		sources := node.Content[i+1 : i+2]
		if sources[0].Kind == yaml.SequenceNode {
			sources = sources[0].Content
		}
		for _, source := range slices.Backward(sources) {
			source, err := d.enter(source)
			if err == nil {
				err = d.fillStruct(source, key, value)
			}
			d.leave()
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// structKeys maps a struct's keys to its fields, inlined ones included.
type structKeys struct {
	names  []string
	fields [][]int
	line   []int
}

func (d *decoder) keysOf(structType reflect.Type) *structKeys {
	if d.keys == nil {
		d.keys = map[reflect.Type]*structKeys{}
	}
	if d.keys[structType] == nil {
		d.keys[structType] = &structKeys{}
		d.keys[structType].add(structType, nil)
	}
	return d.keys[structType]
}

func (k *structKeys) add(structType reflect.Type, parent []int) {
	for field := range structType.Fields() {
		index := slices.Concat(parent, field.Index)
		name, options, _ := strings.Cut(field.Tag.Get("yaml"), ",")
		switch {
		case strings.Contains(options, "inline"):
			k.add(field.Type, index)
		case !field.IsExported():
		case field.Type == reflect.TypeFor[Line]():
			k.line = index
		case name == "":
			k.names, k.fields = append(k.names, strings.ToLower(field.Name)), append(k.fields, index)
		case name != "-":
			k.names, k.fields = append(k.names, name), append(k.fields, index)
		}
	}
}

// setScalar reads whole numbers in base ten only: to YAML, 0443 is octal.
func setScalar(node *yaml.Node, value reflect.Value) error {
	text := strings.TrimSpace(node.Value)
	if parser, ok := value.Addr().Interface().(encoding.TextUnmarshaler); ok {
		return parser.UnmarshalText([]byte(text))
	}
	switch {
	case value.Kind() == reflect.String:
		value.SetString(node.Value)
	case value.CanInt() && value.Type().PkgPath() != "time":
		number, err := strconv.ParseInt(text, 10, value.Type().Bits())
		if err != nil {
			return fmt.Errorf("%.64q is not a whole number, or is too large", text)
		}
		value.SetInt(number)
	case value.CanUint():
		number, err := strconv.ParseUint(text, 10, value.Type().Bits())
		if err != nil {
			return fmt.Errorf("%.64q is not a whole number from 0 to %d", text, ^uint64(0)>>(64-value.Type().Bits()))
		}
		value.SetUint(number)
	case value.CanFloat():
		number, err := strconv.ParseFloat(text, value.Type().Bits())
		if err != nil || number-number != 0 { // NaN and the infinities
			return fmt.Errorf("%.64q is not a number: write it like 0.5", text)
		}
		value.SetFloat(number)
	case node.Decode(value.Addr().Interface()) != nil:
		if value.Kind() == reflect.Bool {
			return fmt.Errorf("%.64q is neither true nor false", text)
		}
		return fmt.Errorf("%.64q is not a valid %s", text, strings.ToLower(value.Type().Name()))
	}
	return nil
}
