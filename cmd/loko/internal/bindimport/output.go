package bindimport

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/BurntSushi/toml"

	"github.com/loko-dns/loko/cmd/loko/internal/console"
)

// An output gathers our configuration.
type output struct {
	files                            map[string]string
	serve                            table
	publicFiles                      []string
	signers                          map[string]*signerSettings // by view
	commands                         [][]string                 // each without the program's name
	zones, followed, catalogs, views int
}

func (o *output) result(keys keyring, notes []Note) *Result {
	r := &Result{
		Zones: o.zones, Followed: o.followed, Catalogs: o.catalogs, Views: o.views, Notes: notes, files: o.files,
	}
	o.serve.list("zones", o.publicFiles)
	o.serve.flag("merge") // or a changed file would undo dynamic updates
	for _, view := range slices.Sorted(maps.Keys(o.signers)) {
		if file := o.signers[view].addTo(o.files, keys); view == "" {
			o.serve.text("signer-config", file)
		} else {
			r.signers = append(r.signers, file)
		}
	}
	o.files[configFile] = "# Imported from BIND. " + NotesFile + " lists what is missing.\n" + o.serve.String()
	if o.commands != nil {
		lines := []string{
			"#!/bin/sh", "# Run this once, when the name server has started.", "set -e", `cd "$(dirname "$0")"`,
		}
		for _, words := range o.commands {
			lines = append(lines, "loko "+shellLine(words...))
		}
		o.files[scriptFile] = strings.Join(lines, "\n") + "\n"
	}
	var list strings.Builder
	for _, note := range notes {
		console.Linef(&list, "%s", note)
	}
	o.files[NotesFile] = list.String()
	return r
}

// A table is lines of TOML. It takes no empty value.
type table []string

func (t table) String() string { return strings.Join(t, "\n") + "\n" }

func (t *table) flag(key string)             { *t = append(*t, key+" = true") }
func (t *table) number(key string, n uint16) { *t = append(*t, fmt.Sprint(key, " = ", n)) }

func (t *table) text(key, value string) {
	if value != "" {
		*t = append(*t, key+" = "+tomlString(value))
	}
}

// list drops repeated values.
func (t *table) list(key string, values []string) {
	var quoted []string
	seen := map[string]bool{}
	for _, value := range values {
		if !seen[value] {
			seen[value] = true
			quoted = append(quoted, tomlString(value))
		}
	}
	const longestLine = 100
	if line := key + " = [" + strings.Join(quoted, ", ") + "]"; len(line) > longestLine {
		*t = append(*t, key+" = [\n    "+strings.Join(quoted, ",\n    ")+",\n]")
	} else if quoted != nil {
		*t = append(*t, line)
	}
}

func tomlString(value string) string {
	quoted, _ := toml.Marshal(strings.ToValidUTF8(value, "\uFFFD")) // any string can be written
	return string(quoted)
}

var plainWord = regexp.MustCompile(`^[\w+,./:=@-]+$`)

// shellLine quotes words for sh.
func shellLine(words ...string) string {
	quoted := make([]string, len(words))
	for i, word := range words {
		quoted[i] = word
		if !plainWord.MatchString(word) {
			quoted[i] = "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
		}
	}
	return strings.Join(quoted, " ")
}

// uniqueNames makes names for files and views out of any text.
type uniqueNames map[string]bool

var oddCharacters = regexp.MustCompile(`[^a-z0-9.]+`)

// take returns a prefix and a name of up to about so many bytes, together unlike any that it gave before.
func (taken uniqueNames) take(prefix, text string, most int) string {
	base := oddCharacters.ReplaceAllString(strings.ToLower(text), "-")
	base = strings.Trim(base[:min(len(base), most)], ".-")
	if base == "" {
		base = "root"
	}
	name := prefix + base
	for n := 2; taken[name]; n++ {
		name = prefix + base + "-" + strconv.Itoa(n)
	}
	taken[name] = true
	return name
}
