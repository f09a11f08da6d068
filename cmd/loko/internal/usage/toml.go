package usage

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/BurntSushi/toml"

	"github.com/loko-dns/loko/internal/charset"
)

// maxConfigFile has room for some hundred thousand zones.
const maxConfigFile = 16 << 20

// DecodeFile reads a TOML file into a struct whose fields all have toml tags.
// An unknown key is an error that suggests the right one.
func DecodeFile[T any](path string, into *T) error {
	meta, err := decode(path, into)
	if err != nil {
		return err
	}
	var faults []error
	reported := map[string]bool{}
	for _, key := range meta.Undecoded() {
		// Of a dotted key, the first unknown part is at fault.
		known := keysAt(reflect.TypeFor[T](), key[:len(key)-1])
		for known == nil && len(key) > 1 {
			key = key[:len(key)-1]
			known = keysAt(reflect.TypeFor[T](), key[:len(key)-1])
		}
		if !reported[key.String()] {
			reported[key.String()] = true
			last := key[len(key)-1]
			advice := suggest(last, "", known)
			if len(key) > 1 && slices.Contains(keysAt(reflect.TypeFor[T](), nil), last) {
				advice = ": move " + last + " above the file's first table"
			}
			faults = append(faults, Errorf("%s: unknown key %q%s", path, key.String(), advice))
		}
	}
	return errors.Join(faults...)
}

// decode reads a TOML file as any editor may have saved it.
func decode[T any](path string, into *T) (toml.MetaData, error) {
	text, err := charset.ReadFile(path, maxConfigFile)
	if err != nil {
		return toml.MetaData{}, fmt.Errorf("cannot read the configuration: %w", err)
	}
	text = charset.FromWindows1252(text)
	meta, err := toml.Decode(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text), into)
	if syntax, ok := errors.AsType[toml.ParseError](err); ok {
		return meta, Errorf("%s:%d: %s", path, syntax.Position.Line, syntax.Message)
	} else if err != nil {
		return meta, Errorf("%s: %s", path, strings.TrimPrefix(err.Error(), "toml: "))
	}
	return meta, nil
}

// keysAt returns the keys of the table at a path in t, or nil if there is none.
func keysAt(t reflect.Type, path []string) (keys []string) {
	if t.Kind() == reflect.Slice {
		t = t.Elem()
	}
	if t.Kind() != reflect.Struct {
		return nil
	}
	for field := range t.Fields() {
		if key := field.Tag.Get("toml"); len(path) == 0 {
			keys = append(keys, key)
		} else if strings.EqualFold(key, path[0]) { // as package toml compares them
			return keysAt(field.Type, path[1:])
		}
	}
	return keys
}
