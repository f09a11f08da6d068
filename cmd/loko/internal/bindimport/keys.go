package bindimport

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/loko-dns/loko/internal/dnsdata/tsig"
)

// A keyring has the TSIG keys that can be carried over.
type keyring struct {
	src    *source
	byName map[string]*key // nil for one that cannot
}

type key struct {
	tsig.Key
	statement *statement
	secret    string
	used      bool // by a rule that was carried over
}

func readKeys(src *source) keyring {
	ring := keyring{src, map[string]*key{}}
	statements := src.Top.All("key")
	for _, view := range src.Top.All("view") {
		statements = append(statements, view.All("key")...)
	}
	for _, s := range statements {
		ring.add(s)
	}
	return ring
}

func (r keyring) add(s *statement) {
	r.src.take(s)
	secret := strings.Join(strings.Fields(r.src.get(scope{s}, "secret").Word(1)), "")
	k, err := tsig.New(s.Word(1), r.src.get(scope{s}, "algorithm").Word(1), secret)
	earlier, repeated := r.byName[k.Name]
	switch {
	case err != nil:
		r.src.leaveOut(s, "%v; then import again", err)
	case strings.ContainsAny(k.Name, `\,=:`):
		r.src.leaveOut(s, "LOKO's rules cannot name it: rename it with letters, digits, dots and hyphens")
	case !repeated:
		r.byName[k.Name] = &key{Key: k, statement: s, secret: secret}
	case earlier == nil || !earlier.Equal(k):
		r.byName[k.Name] = nil
		r.src.leaveOut(s, "so is the other key of this name, since LOKO's views share their keys: rename one")
	}
}

// use returns a key's canonical name, or notes at the statement that names it that it is missing.
func (r keyring) use(name string, by *statement) (canonical string, ok bool) {
	canonical, _ = tsig.CanonicalName(name)
	k := r.byName[canonical]
	if k == nil {
		r.src.note(by, "what it says of key %s is left out, as that key is: define it, and import again", name)
		return "", false
	}
	k.used = true
	return canonical, true
}

func (r keyring) names() []string {
	names := slices.Sorted(maps.Keys(r.byName))
	return slices.DeleteFunc(names, func(name string) bool { return r.byName[name] == nil })
}

// carry also writes the keys that no rule names, since a client may sign any query. Only rndc's stay behind.
func (r keyring) carry(out *output) {
	forRndc := map[string]bool{"rndc-key.": true}
	for _, controls := range r.src.Top.All("controls") {
		for _, channel := range controls.Block() {
			for _, element := range slices.Concat(channel.Blocks...) {
				name, _ := tsig.CanonicalName(element.Word(0))
				forRndc[name] = true
			}
		}
	}
	var names []string
	for _, name := range r.names() {
		if k := r.byName[name]; forRndc[name] && !k.used {
			r.src.leaveOut(k.statement, "it is for rndc, so nothing is needed")
		} else {
			names = append(names, name)
		}
	}
	if names != nil {
		out.files[keysFile] = r.text(names)
		out.serve.list("tsig-key-file", []string{keysFile})
	}
}

// text returns a file of some keys.
func (r keyring) text(names []string) string {
	var text strings.Builder
	for _, name := range names {
		k := r.byName[name]
		algorithm := strings.TrimSuffix(k.Algorithm, ".")
		fmt.Fprintf(&text, "key %q { algorithm %s; secret %q; };\n", name, algorithm, k.secret)
	}
	return text.String()
}
