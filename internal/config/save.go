package config

import (
	"errors"
	"fmt"
	"io/fs"
	"reflect"
	"slices"

	"go.yaml.in/yaml/v3"

	"github.com/tcp-siad/siad/internal/textfile"
	"github.com/tcp-siad/siad/internal/units"
	"github.com/tcp-siad/siad/loader"
)

// SaveRule writes rule to the file at path, in the place of the one with the
// same selector. With no selector it changes the given settings of the default.
//
// The new file is written out first, then apply is called, and only if that
// succeeds does the new file take the place of the old.
func SaveRule(path string, rule Rule, apply func() error) error {
	saved, err := rule.Loader()
	if err != nil {
		return err
	}
	saved.Origin = loader.OriginFile
	return save(path, func(doc *document, c *Config) error {
		if saved.Selector.Kind == loader.KindDefault {
			// As in the kernel, choosing a Num_RTT ends an earlier minimum rate.
			if rule.Settings.NumRTT != 0 || rule.Settings.NumMS != 0 {
				c.Default.MinRate = 0
			}
			c.Default = rule.Settings.Over(c.Default)
			return writeDefault(doc, c.Default)
		}
		index := ruleIndex(c.Rules, saved.Selector)
		if index < 0 {
			index, c.Rules = len(c.Rules), append(c.Rules, saved)
		}
		c.Rules[index] = saved
		var want yaml.Node
		if err := want.Encode(rule); err != nil {
			return err
		}
		return doc.editItem("rules", index, func(item *yaml.Node) { assign(item, &want) })
	}, apply)
}

// RemoveRule is the reverse of SaveRule. It tells apply whether the file had
// such a rule.
func RemoveRule(path string, selector loader.Selector, apply func(found bool) error) error {
	found := false
	return save(path, func(doc *document, c *Config) error {
		if selector.Kind == loader.KindDefault {
			if found = c.Default != (Settings{}); !found {
				return nil
			}
			c.Default = Settings{}
			return writeDefault(doc, c.Default)
		}
		index := ruleIndex(c.Rules, selector)
		if found = index >= 0; !found {
			return nil
		}
		c.Rules = slices.Delete(c.Rules, index, index+1)
		return doc.editItem("rules", index, func(item *yaml.Node) { item.Content = nil })
	}, func() error { return apply(found) })
}

func writeDefault(doc *document, settings Settings) error {
	var want yaml.Node
	if err := want.Encode(settings); err != nil {
		return err
	}
	return doc.editEntry("default", yaml.MappingNode, func(value *yaml.Node) { assign(value, &want) })
}

// An edit makes the same change to the text and to its meaning.
type edit func(*document, *Config) error

func save(path string, change edit, apply func() error) error {
	cannotSave := func(err error) error { return fmt.Errorf("cannot save to %s, so nothing was changed: %w", path, err) }
	file, err := beginReplacement(path)
	if err != nil {
		return cannotSave(err)
	}
	defer file.close()
	before, err := textfile.Read(path, maxSize)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	after, err := editText(path, before, change)
	if err != nil {
		return err
	}
	if after == before {
		return apply()
	}
	if err := file.stage(after); err != nil {
		return cannotSave(err)
	}
	if err := apply(); err != nil {
		return err
	}
	if err := file.commit(); err != nil {
		return fmt.Errorf("the change is in force, but was not saved: %w", err)
	}
	return nil
}

// editText reads its result back, and refuses one that means anything else
// than was asked, as an edit to a rule that others refer to would.
func editText(name, text string, change edit) (string, error) {
	want, err := parse(name, text)
	if err != nil {
		return "", err
	}
	original := Config{want.Options, slices.Clone(want.Rules)}
	doc, err := parseDocument(name, text)
	if err == nil {
		err = change(doc, &want)
	}
	if limitErr := (loader.Config{Rules: want.Rules}).Validate(); limitErr != nil {
		return "", limitErr
	}
	if err == nil && want.equal(original) {
		return text, nil
	}
	if err == nil {
		text = doc.text()
		if units.Bytes(len(text)) > maxSize {
			return "", textfile.Errorf(name, 0, "the file would pass its limit of %v: remove some rules", maxSize)
		}
		if got, err := parse(name, text); err == nil && got.equal(want) {
			return text, nil
		}
	}
	return "", textfile.Errorf(name, 0, "its anchors or layout do not allow this change, so nothing was changed: edit the file and reload")
}

func (c Config) equal(other Config) bool {
	return reflect.DeepEqual(c.Options, other.Options) && slices.Equal(c.Rules, other.Rules)
}
