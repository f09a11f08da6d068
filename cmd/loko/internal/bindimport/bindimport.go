// Package bindimport turns a BIND set-up into the files that `loko serve` needs.
//
// Each step takes the statements that it understands from a [source], and whatever no step
// takes is reported, so nothing is dropped in silence. Where a rule cannot be expressed, it
// is narrowed or its zone is left out: nobody gets more than BIND gave them.
package bindimport

import (
	"fmt"
	"path/filepath"

	"github.com/loko-dns/loko/internal/dnsdata/namedconf"
)

// The files of a result, besides those of zones.
const (
	configFile = "loko.toml"
	scriptFile = "views.sh"
	NotesFile  = "not-carried-over.txt"
	keysFile   = "tsig.keys"
	cookieFile = "cookie.secret"
)

// A Result is a configuration that is yet to be written.
type Result struct {
	Zones    int    `json:"zones"`
	Followed int    `json:"followed"`
	Catalogs int    `json:"catalogs"`
	Views    int    `json:"views"`
	Notes    []Note `json:"notes"`

	files map[string]string // by their names in the folder
	// signers are the files of those that work in a view.
	signers []string
}

// Convert fails only for a configuration that BIND would refuse too.
func Convert(config *namedconf.Config) (*Result, error) {
	if config.Top.Block() == nil {
		return nil, fmt.Errorf("%s has no statements: name the file that named reads", config.Top.File)
	}
	src := newSource(config)
	out := &output{files: map[string]string{}, signers: map[string]*signerSettings{}}
	keys := readKeys(src)
	peers := remotes{src, keys}
	listeners := carryListeners(src, out)
	carryOptions(src, out)

	views := readViews(src, keys)
	zones := readZones(src, views)
	zones = carryCatalogs(peers, views, zones, out)
	zones, added := place(src, keys, views, zones)
	carryData(peers, zones, out)
	carryViews(added, zones, out)
	transferRules{peers, listeners}.carry(zones, out)
	carryUpdates(src, keys, zones, out)
	keys.carry(out)
	if src.err != nil {
		return nil, src.err
	}
	return out.result(keys, src.finish()), nil
}

// Commands returns the lines for a shell that put the folder to use, in order.
func (r *Result) Commands(folder string) []string {
	lines := []string{shellLine("loko", "serve", "--config", filepath.Join(folder, configFile))}
	if r.Views > 0 {
		lines = append(lines, shellLine("sh", filepath.Join(folder, scriptFile)))
	}
	for _, file := range r.signers {
		lines = append(lines, shellLine("loko", "signer", "--config", filepath.Join(folder, file)))
	}
	return lines
}
