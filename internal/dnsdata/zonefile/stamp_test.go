package zonefile

import (
	"strings"
	"testing"

	"github.com/loko-dns/loko/keyspace"
)

var someStamp = Stamp{keyspace.ID{1}, 7, keyspace.Hash{2}}

func stampOf(text string) (Stamp, error) { return (&Zone{stamps: findStamps(text)}).Stamp() }

func TestStamps(t *testing.T) {
	line := someStamp.String()
	for text, want := range map[string]Stamp{
		"@ A 192.0.2.1\n":                          {},
		"@ TXT \"" + line + "\"\n":                 {},
		byteOrderMark + line + "\r\n@ A 192.0.2.1": someStamp,
		"; mine\n  " + line + "\n" + line:          someStamp,
	} {
		if got, err := stampOf(text); got != want || err != nil {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}
	for text, want := range map[string]string{
		line[:len(line)-2]: "damaged",
		line + "\n" + strings.Replace(line, "version 7", "version 8", 1): "two exports",
	} {
		if _, err := stampOf(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v", text, err)
		}
	}
}

func FuzzStamp(f *testing.F) {
	f.Add(someStamp.String() + "\n")
	f.Fuzz(func(t *testing.T, text string) {
		stamp, err := stampOf(text)
		if err != nil || stamp == (Stamp{}) {
			return
		}
		if again, err := stampOf(stamp.String()); again != stamp {
			t.Fatalf("%v reads back as %v, %v", stamp, again, err)
		}
	})
}
