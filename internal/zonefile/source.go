package zonefile

import (
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const (
	byteOrderMark = "\ufeff"
	dosEndOfFile  = "\x1a"
)

// A source is a file's text, with its lines ended by "\n" or "\r\n". Bytes that
// are not UTF-8 are still in it: they matter only outside comments.
type source struct {
	path string
	info fs.FileInfo
	text string
}

// load reads a file, which may be a pipe, of at most limit bytes.
func load(path string, limit int64) (*source, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return nil, err
	}
	if info.IsDir() {
		return nil, fmt.Errorf("%s is a folder: name a zone file in it", path)
	}
	var raw strings.Builder
	size := info.Size()
	if size <= limit {
		raw.Grow(int(size))
		if size, err = io.Copy(&raw, io.LimitReader(f, limit+1)); err != nil {
			return nil, err
		}
	}
	if size > limit {
		return nil, fmt.Errorf("%s is too large: a zone's files may take %d MiB in all", path, maxText>>20)
	}
	text, err := decode(raw.String())
	if err != nil {
		return nil, fmt.Errorf("read %s: %w", path, err)
	}
	if before, _, binary := strings.Cut(text, "\x00"); binary {
		return nil, fmt.Errorf("%s:%d: a zero byte, so this is not a text file: unpack it if it is compressed, or convert BIND's raw format with named-compilezone -f raw -F text",
			path, 1+strings.Count(before, "\n"))
	}
	return &source{path, info, text}, nil
}

func decode(text string) (string, error) {
	if enc := wideEncoding(text); enc != nil {
		var err error
		if text, err = enc.NewDecoder().String(text); err != nil {
			return "", err
		}
	}
	if !strings.Contains(text, "\n") {
		text = strings.ReplaceAll(text, "\r", "\n")
	}
	return strings.TrimSuffix(text, dosEndOfFile), nil
}

// wideEncoding recognises UTF-16 and UTF-32 by a byte-order mark, or else by
// the zero bytes of a first character in ASCII.
func wideEncoding(s string) encoding.Encoding {
	switch {
	case len(s) < 4:
		return nil
	case s[2:4] == "\x00\x00":
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case s[:2] == "\x00\x00":
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case s[:2] == "\xff\xfe" || s[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case s[:2] == "\xfe\xff" || s[0] == 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return nil
}

// fromCodePage reads a word that is not UTF-8 as Windows-1252.
func fromCodePage(word string) string {
	var b strings.Builder
	for i := range len(word) {
		b.WriteRune(charmap.Windows1252.DecodeByte(word[i]))
	}
	return b.String()
}

func isASCII(s string) bool {
	for i := range len(s) {
		if s[i] >= utf8.RuneSelf {
			return false
		}
	}
	return true
}
