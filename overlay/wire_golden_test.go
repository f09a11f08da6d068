package overlay

import (
	"encoding/hex"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
)

var goldenSet = flag.Int("golden-set", 0, "write the messages that no set has to this new set in testdata/wire")

// Proxies of other releases send and expect these very bytes, so a set is never rewritten.
func TestMessagesMatchTheGoldenSets(t *testing.T) {
	messages := samples()
	for _, err := range outcomes {
		messages = append(messages, lettersMessage{body: &outcome{err: err}})
	}
	unmatched := map[string]lettersMessage{}
	for _, m := range messages {
		unmatched[hex.EncodeToString(encode(t, m))] = m
	}
	sets, _ := filepath.Glob(filepath.Join("testdata", "wire", "*.hex"))
	for _, set := range sets {
		text, err := os.ReadFile(set)
		if err != nil {
			t.Fatal(err)
		}
		for line := range strings.Lines(string(text)) {
			kind, digits, _ := strings.Cut(strings.TrimSpace(line), " ")
			wire, _ := hex.DecodeString(digits)
			got, err := decode(wire)
			if want, ok := unmatched[digits]; err != nil || !ok || reflect.TypeOf(got.body) != reflect.TypeOf(want.body) || kind != kindName(got) {
				t.Errorf("%s: this %s is no longer read and written as it was (error: %v): %s", set, kind, err, digits)
			}
			delete(unmatched, digits)
		}
	}
	var added []byte
	for _, m := range messages {
		if digits := hex.EncodeToString(encode(t, m)); unmatched[digits].body != nil {
			added = fmt.Appendln(added, kindName(m), digits)
		}
	}
	if *goldenSet > 0 && !t.Failed() {
		writeNew(t, filepath.Join("testdata", "wire", fmt.Sprint(*goldenSet, ".hex")), added)
	} else if added != nil {
		t.Errorf("no set has these; if they are new, add one with -golden-set %d:\n%s", len(sets)+1, added)
	}
}

func kindName(m lettersMessage) string { return reflect.TypeOf(m.body).Elem().Name() }

func writeNew(t *testing.T, path string, content []byte) {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if err == nil {
		_, err = f.Write(content)
		err = errors.Join(err, f.Close())
	}
	if err != nil {
		t.Fatal(err)
	}
}
