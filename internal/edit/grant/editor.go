package grant

import (
	"bytes"
	"crypto/ed25519"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/edit/once"
	"github.com/loko-dns/loko/keyspace"
)

// Limits of one keyspace.
const (
	MaxEditors = 1024
	// MaxEditorSize bounds one editor's entry, and so its rules.
	MaxEditorSize = 16 << 10
)

const editorPrefix = "seditor/"

// An Editor is what one keyspace grants to the holder of a key.
type Editor struct {
	Name      string            `json:"-"`
	PublicKey ed25519.PublicKey `json:"key"`
	Rules     Rules             `json:"allow,omitempty"`
	// Entries allows all plain entries.
	Entries bool      `json:"entries,omitempty"`
	Expires time.Time `json:"expires,omitzero"`
}

// Span returns the span of one editor's entry.
func Span(name string) keyspace.Span { return keyspace.Key(editorKey(name)) }

// AllSpan returns the span of every editor's.
func AllSpan() keyspace.Span { return keyspace.Prefix([]byte(editorPrefix)) }

func editorKey(name string) []byte { return []byte(editorPrefix + name) }

// Edit returns the edit that stores the grant.
func (e Editor) Edit() (keyspace.Edit, error) {
	value, err := json.Marshal(e)
	if len(value) > MaxEditorSize {
		err = fmt.Errorf("%w: the rules take %d bytes, and the limit is %d: use * and ** to shorten them",
			keyspace.ErrTooLarge, len(value), MaxEditorSize)
	}
	return keyspace.Edit{Key: editorKey(e.Name), Value: value}, err
}

// Revoke returns the edit that removes an editor.
func Revoke(name string) keyspace.Edit { return keyspace.Edit{Key: editorKey(name), Delete: true} }

// Parse reads an entry. It is false for one that is not an editor's, or that this release
// cannot read; without a value, it still gives the name.
func Parse(key, value []byte) (e Editor, ok bool) {
	name, ok := strings.CutPrefix(string(key), editorPrefix)
	if !ok || edit.CheckName(name) != nil {
		return Editor{}, false
	}
	if len(value) > MaxEditorSize || json.Unmarshal(value, &e) != nil || len(e.PublicKey) != ed25519.PublicKeySize {
		return Editor{Name: name}, false
	}
	e.Name = name
	return e, true
}

// Find returns an editor's grant, if it has one.
func Find(entries once.Entries, name string) (_ Editor, ok bool, _ error) {
	value, _, err := entries.Get(editorKey(name))
	e, ok := Parse(editorKey(name), value)
	return e, ok, err
}

// All returns a keyspace's editors in order of name.
func All(tree keyspace.Tree) (editors []Editor, _ error) {
	entries, err := tree.Scan(AllSpan())
	if err != nil {
		return nil, err
	}
	for key, value := range entries {
		if e, ok := Parse(key, value); ok {
			editors = append(editors, e)
		}
	}
	return editors, nil
}

// Expired reports whether the grant has run out.
func (e Editor) Expired(now time.Time) bool { return !e.Expires.IsZero() && !now.Before(e.Expires) }

// Authenticate returns the grant of the editor with a name and a key, if that holds now.
func Authenticate(entries once.Entries, name string, key [ed25519.PublicKeySize]byte, now time.Time) (Editor, error) {
	e, ok, err := Find(entries, name)
	switch {
	case err != nil:
		return Editor{}, err
	case !ok:
		return Editor{}, fmt.Errorf("%w: %s is not an editor here, or has been removed: ask the owner for a grant",
			edit.ErrNotGranted, name)
	case !bytes.Equal(e.PublicKey, key[:]):
		return Editor{}, fmt.Errorf("%w: editor %s has another key than this one: ask the owner for the current one",
			edit.ErrNotGranted, name)
	case e.Expired(now):
		return Editor{}, fmt.Errorf("%w: the grant of editor %s expired at %s: ask the owner to extend it",
			edit.ErrNotGranted, name, e.Expires.UTC().Format(time.RFC3339))
	}
	return e, nil
}

var plainSpan = keyspace.Prefix(keyspace.PlainKey(""))

// Permit says why the editor may not change the RRset or entry with a key.
func (e Editor) Permit(key []byte) error {
	if plainSpan.Contains(key) {
		if e.Entries {
			return nil
		}
		return fmt.Errorf("%w: editor %s may not change the entry %.200q: its grant has no --allow-kv for this keyspace",
			edit.ErrNotGranted, e.Name, keyspace.PlainName(key))
	}
	name, rrtype, err := rrset.ParseKey(key)
	switch {
	case err != nil || rrtype == dns.TypeANY:
		return fmt.Errorf("%w: an editor may change only records and plain entries, not %.64q", edit.ErrNotGranted, key)
	case e.Rules.Allow(name, rrtype):
		return nil
	case len(e.Rules) == 0:
		return fmt.Errorf("%w: editor %s may not change %s %s: its grant has no --allow for this zone",
			edit.ErrNotGranted, e.Name, name, rrset.Type(rrtype))
	}
	hint := ""
	if e.Rules.Allow(name, dns.TypeANY) && !(Rule{}).covers(rrtype) {
		hint = "; SOA, NS, DS and DNAME must be named, or ANY"
	} else if rrtype == rrset.TypeALIAS {
		hint = "; an ALIAS needs ALIAS, A and AAAA"
	}
	return fmt.Errorf("%w: editor %s may not change %s %s: its grant allows %s%s",
		edit.ErrNotGranted, e.Name, name, rrset.Type(rrtype), e.Rules, hint)
}
