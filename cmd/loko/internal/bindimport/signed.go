package bindimport

import (
	"cmp"
	"os"
	"path/filepath"
	"strings"
)

// signedByBIND reports whether BIND makes a zone's signatures, so that its file or its primary lacks them.
func signedByBIND(src *source, z *zone) bool {
	inline := isYes(src.get(z.scope, "inline-signing"))
	auto := cmp.Or(src.get(z.scope, "auto-dnssec").Keyword(1), "off")
	policy := cmp.Or(src.get(z.scope, "dnssec-policy").Keyword(1), "none")
	return inline || auto != "off" || policy != "none"
}

// signedRoute says how the signed form of a zone gets here.
func (z *zone) signedRoute() string {
	if z.views != nil {
		return "Give its AXFR to `loko apply" + z.viewFlag() + "`"
	}
	return "Follow it from this BIND, or give its AXFR to `loko apply`"
}

// signingKeys finds BIND's private DNSSEC keys.
type signingKeys struct {
	src     *source
	folders map[string][]os.DirEntry
}

// advice says how to take over the signing of a zone.
func (k signingKeys) advice(z *zone) string {
	folder := k.src.absolute(cmp.Or(k.src.get(z.scope, "key-directory").Word(1), "."))
	if _, listed := k.folders[folder]; !listed {
		k.folders[folder], _ = os.ReadDir(folder) // the advice covers a failure
	}
	command := strings.Fields("loko dnssec import" + z.viewFlag())
	command = append(command, z.name)
	found := false
	for _, file := range k.folders[folder] {
		if name := file.Name(); strings.HasPrefix(name, "K"+z.name+"+") && strings.HasSuffix(name, ".private") {
			command, found = append(command, filepath.Join(folder, name)), true
		}
	}
	if !found {
		return "run `" + shellLine(command...) + " KEYFILE...` with its K*.private files, of which none is in " + folder
	}
	return "run `" + shellLine(command...) + "`"
}
