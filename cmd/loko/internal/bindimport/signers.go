package bindimport

import (
	"fmt"
	"slices"
	"strings"
)

// signerFile is for the public zones' signer, which runs inside serve.
const signerFile = "signer.toml"

// signerSettings are those of one signer. Each view that needs one has its own.
type signerSettings struct {
	view   string // empty for the public zones
	keys   []string
	tables strings.Builder
}

// A task is a table of a signer's settings, such as [[follow]], and the TSIG key that it names.
type task struct {
	kind, key string
	table
}

// addTask gives a task to the signer of each of a zone's views, or else to the public one.
func (o *output) addTask(z *zone, t task) {
	views := z.views
	if views == nil {
		views = []*view{{}}
	}
	for _, v := range views {
		if o.signers[v.name] == nil {
			o.signers[v.name] = &signerSettings{view: v.name}
		}
		s := o.signers[v.name]
		fmt.Fprintf(&s.tables, "\n[[%s]]\n%s", t.kind, t.table)
		if t.key != "" && !slices.Contains(s.keys, t.key) {
			s.keys = append(s.keys, t.key)
		}
	}
}

// addTo adds the signer's files, and returns the name of its settings.
// It gets only the keys that it needs, since the relay finds a signer by them.
func (s *signerSettings) addTo(files map[string]string, keys keyring) string {
	stem := strings.TrimSuffix("signer-"+s.view, "-")
	var t table
	t.text("view", s.view)
	if s.view != "" {
		t.text("listen", "127.0.0.1:0") // the usual port may be another signer's
	}
	t.flag("relay") // so updates and NOTIFY still go to the DNS port
	if s.keys != nil {
		t.list("tsig-keys", []string{stem + ".keys"})
		files[stem+".keys"] = keys.text(s.keys)
	}
	files[stem+".toml"] = t.String() + s.tables.String()
	return stem + ".toml"
}
