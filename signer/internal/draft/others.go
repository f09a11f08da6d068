package draft

import (
	"bytes"

	"github.com/loko-dns/loko/internal/dnsdata/alias"
	"github.com/loko-dns/loko/keyspace"
)

var plainSpan = keyspace.Prefix(keyspace.PlainKey(""))

// Get returns the value of any key, with the draft's changes.
func (d *Draft) Get(key []byte) (value []byte, ok bool, err error) {
	e, edited := d.edits[string(key)]
	if !edited {
		e, edited = d.others[string(key)]
	}
	if edited {
		return e.Value, !e.Delete, nil
	}
	return alias.Get(d.tree, key)
}

// Store changes entries that are not records. The tree must hold their keys.
func (d *Draft) Store(edits ...keyspace.Edit) {
	for _, e := range edits {
		if plainSpan.Contains(e.Key) && differs(e, d.Get) {
			d.touched = append(d.touched, e.Key)
		}
		delete(d.others, string(e.Key))
		if differs(e, d.tree.Get) {
			d.others[string(e.Key)] = e
		}
	}
}

func differs(e keyspace.Edit, get func(key []byte) ([]byte, bool, error)) bool {
	old, exists, err := get(e.Key)
	return err != nil || e.Delete == exists || !bytes.Equal(old, e.Value)
}

// Others returns, in key order, what [Draft.Store] has changed.
func (d *Draft) Others() []keyspace.Edit { return inKeyOrder(d.others) }

// HasOthers reports whether that is anything.
func (d *Draft) HasOthers() bool { return len(d.others) > 0 }
