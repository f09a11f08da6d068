package usage

import (
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

func TestDecodeFileInAnyEncoding(t *testing.T) {
	for _, e := range []encoding.Encoding{
		unicode.UTF8, unicode.UTF8BOM, charmap.Windows1252,
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		unicode.UTF16(unicode.BigEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
	} {
		text, err := e.NewEncoder().Bytes([]byte("# Grüße – 5 €\r\nname = 'bücher.example'\r\n"))
		path := filepath.Join(t.TempDir(), "file")
		if err != nil || os.WriteFile(path, text, 0o600) != nil {
			t.Fatal("cannot write the file", err)
		}
		var got struct {
			Name string `toml:"name"`
		}
		if err := DecodeFile(path, &got); err != nil || got.Name != "bücher.example" {
			t.Errorf("%v: got %q, %v", e, got.Name, err)
		}
	}
}
