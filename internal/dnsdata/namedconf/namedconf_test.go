package namedconf

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// write saves files in a new folder, which it returns.
func write(t *testing.T, files map[string]string) string {
	dir := t.TempDir()
	for name, text := range files {
		path := filepath.Join(dir, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

// show writes statements, each after its file and line.
func show(block []*Statement) string {
	var text strings.Builder
	for _, s := range block {
		fmt.Fprintf(&text, "%s:%d ", filepath.Base(s.File), s.Line)
		text.WriteString(strings.Join(s.Words, "|"))
		for _, inner := range s.Blocks {
			text.WriteString("{" + show(inner) + "}")
		}
		text.WriteString(";")
	}
	return text.String()
}

func TestSyntax(t *testing.T) {
	const text = "# one\n// two /*\nzone \"a;b\\\"#\" IN/* three\n */{ acl{!10/8;!{any;};}keys{k;}; x y// four\n;};"
	const want = `n:3 zone|a;b"#|IN{n:4 acl|keys{n:4 !|10/8;n:4 !{n:4 any;};}{n:4 k;};n:4 x|y;};`
	for _, saved := range []string{
		text, "\uFEFF" + strings.ReplaceAll(text, "\n", "\r\n") + "\x1a", strings.ReplaceAll(text, "\n", "\r"),
		"\xff\xfe" + strings.Join(strings.Split(text, ""), "\x00") + "\x00",
	} {
		c, err := Read(filepath.Join(write(t, map[string]string{"n": saved}), "n"), "")
		if err != nil {
			t.Fatal(err)
		}
		if got := show(c.Top.Block()); got != want {
			t.Errorf("%q reads as %s", saved, got)
		}
	}
}

func TestIncludes(t *testing.T) {
	root := write(t, map[string]string{
		"etc/named.conf": `include "first"; options { directory "/var/named"; include "inner"; };
			include "zones/*.conf"; include "/../etc/none/*.conf"; include "copied"; include "inner";`,
		"etc/first": "a;", "etc/inner": "wrong;", "etc/copied": "e;", "etc/none/README": "",
		"var/named/inner": "\nb;", "var/named/zones/2.conf": "d;", "var/named/zones/1.conf": "c;",
	})
	for _, path := range []string{"/etc/named.conf", filepath.Join(root, "etc/named.conf")} {
		c, err := Read(path, root)
		if err != nil {
			t.Fatal(err)
		}
		const want = "first:1 a;named.conf:1 options{named.conf:1 directory|/var/named;inner:2 b;};" +
			"1.conf:1 c;2.conf:1 d;copied:1 e;inner:2 b;"
		if got := show(c.Top.Block()); got != want {
			t.Errorf("got %s", got)
		}
	}
}

func TestFaults(t *testing.T) {
	for text, want := range map[string]string{
		"a;\nb {\nc;":               "n:2: this { is never closed",
		"a;\n};":                    "n:2: this } closes nothing",
		"a {\nb\n};":                "n:2: this statement does not end with a semicolon",
		"a;\n/* b;\n":               "n:2: this comment never ends",
		"\nsecret \"c2VjcmV0;\n":    "n:2: this string never ends",
		"\ninclude \"gone\";":       "n:2: include: stat",
		`include "gone/*.conf";`:    "n:1: include: stat",
		`include "loop";`:           "loop:1: include: ",
		`include ".";`:              "is not a regular file",
		`include "a" "b";`:          `write include "FILE";`,
		strings.Repeat("{", 10_000): "nested more than 64 deep",
	} {
		_, err := Read(filepath.Join(write(t, map[string]string{"n": text, "loop": `include "n";`}), "n"), "")
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: %v", text, err)
		}
	}
}

func FuzzSyntax(f *testing.F) {
	f.Add("options { directory \"/a b\"; /* c */ allow-query { !{ 10/8; }; key k; }; }; # d\n")
	parse := func(text string) ([]*Statement, error) {
		keep := func(s *Statement, _ int) ([]*Statement, error) { return []*Statement{s}, nil }
		return parser{NewLexer(text), "n", keep}.block(nil, 0)
	}
	f.Fuzz(func(t *testing.T, text string) {
		block, err := parse(text)
		if err != nil {
			return
		}
		again, err := parse("/* a */ " + text + "\n// b")
		if err != nil || show(again) != show(block) {
			t.Errorf("comments around it change %s to %s, %v", show(block), show(again), err)
		}
	})
}
