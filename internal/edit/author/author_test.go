package author

import (
	"reflect"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/loko-dns/loko/internal/testing/fuzztest"
)

var (
	dhcp  = Credit{Author: Author{TSIGKey, "dhcp"}}
	alice = Credit{Author: Author{Editor, "alice"}, Message: "why", Source: "lab.zone"}
)

func keys(names ...string) (keys [][]byte) {
	for _, name := range names {
		keys = append(keys, []byte(name))
	}
	return keys
}

func shared() Note {
	credits := Credits{}.Add(dhcp, keys("a")).Add(alice, keys("b", "c")).Add(dhcp, keys("c")).Add(Credit{}, nil)
	return Note{Writer: Writer{1}, Credits: credits}
}

func TestEachKeyHasItsAuthors(t *testing.T) {
	note := fuzztest.Must(Parse(shared().Edit().Value))
	for key, want := range map[string]string{"a": "TSIG key dhcp", "b": "editor alice", "c": "TSIG key dhcp,editor alice", "d": ""} {
		var names []string
		for _, c := range note.Credits.For([]byte(key)) {
			names = append(names, c.String())
		}
		if got := strings.Join(names, ","); got != want {
			t.Errorf("%s was written by %q, want %q", key, got, want)
		}
	}
	alone := fuzztest.Must(Parse(Note{Credits: Credits{}.Add(alice, keys("a"))}.Edit().Value))
	if !reflect.DeepEqual(alone.Credits.For([]byte("any")), Credits{alice}) {
		t.Errorf("a lone author does not stand for the whole change: %+v", alone)
	}
}

func TestTexts(t *testing.T) {
	for _, good := range []string{"", "Zoë <b>&'\"", "می\u200cخواهم", strings.Repeat("é", MaxMessage/2)} {
		if err := CheckText(good, ""); err != nil {
			t.Errorf("%q: %v", good, err)
		}
	}
	for _, bad := range []string{"a\nb", "\x1b[2J", "\u202eevil", "\xff", strings.Repeat("m", MaxMessage+1)} {
		if CheckText(bad, "") == nil {
			t.Errorf("%q passes", bad)
		}
	}
}

func FuzzNote(f *testing.F) {
	f.Add(shared().Edit().Value)
	f.Fuzz(func(t *testing.T, value []byte) {
		fuzztest.Bounded(t, value, func() {
			note, _ := Parse(value)
			for _, c := range note.Credits {
				for _, text := range []string{c.Name, c.Message, c.Source} {
					if len(text) > MaxMessage || !utf8.ValidString(text) || strings.ContainsFunc(text, unicode.IsControl) {
						t.Errorf("%q is not safe to print", text)
					}
				}
			}
			if again := fuzztest.Must(Parse(note.Edit().Value)); len(note.Credits) != 1 && !reflect.DeepEqual(again, note) {
				t.Errorf("%+v became %+v", note, again)
			}
		})
	})
}
