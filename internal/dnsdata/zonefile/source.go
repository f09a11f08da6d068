package zonefile

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"

	"github.com/loko-dns/loko/internal/charset"
	"github.com/loko-dns/loko/internal/spool"
)

const (
	byteOrderMark = "\ufeff"
	dosEndOfFile  = "\x1a"
	// headSize is how much must look like text before the rest is read.
	headSize = 4 << 10
)

var errTextTooLarge = fmt.Errorf("too large: a zone's files may take %d MiB in all", maxText>>20)

// A source is a file's text, with its lines ended by "\n" or "\r\n". Bytes that
// are not UTF-8 are still in it: they matter only outside comments.
type source struct {
	path string
	info fs.FileInfo
	text string
	// locate is Options.Locate, in the outermost file.
	locate func(name string) string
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
	if info.Size() > limit {
		return nil, fmt.Errorf("%s is %w", path, errTextTooLarge)
	}
	in, size := bufio.NewReaderSize(io.LimitReader(f, limit+1), headSize), info.Size()
	if head, err := in.Peek(headSize); err == nil {
		if _, err := asText(path, string(head)); err != nil {
			return nil, err
		}
	} else if !errors.Is(err, io.EOF) {
		return nil, err
	}
	var content io.Reader = in
	if !info.Mode().IsRegular() { // it may have no end, so it waits outside memory
		aside := spool.Spool{MemoryWillDo: true}
		defer aside.Discard()
		if size, err = io.Copy(&aside, in); err != nil {
			return nil, err
		}
		content = aside.Reader()
	}
	var raw strings.Builder
	if size <= limit {
		raw.Grow(int(size))
		if size, err = io.Copy(&raw, content); err != nil {
			return nil, err
		}
	}
	if size > limit {
		return nil, fmt.Errorf("%s is %w", path, errTextTooLarge)
	}
	text, err := asText(path, raw.String())
	if err != nil {
		return nil, err
	}
	return &source{path: path, info: info, text: text}, nil
}

// asText decodes a file and normalises its line ends, or refuses it as binary.
func asText(path, text string) (_ string, err error) {
	if enc := charset.Wide(text); enc != nil {
		if text, err = enc.NewDecoder().String(text); err != nil {
			return "", fmt.Errorf("read %s: %w", path, err)
		}
	}
	if !strings.Contains(text, "\n") {
		text = strings.ReplaceAll(text, "\r", "\n")
	}
	if before, _, binary := strings.Cut(text, "\x00"); binary {
		return "", fmt.Errorf("%s:%d: a zero byte, so this is not a text file: "+
			"unpack it if it is compressed, or convert BIND's raw format with named-compilezone -f raw -F text",
			path, 1+strings.Count(before, "\n"))
	}
	return strings.TrimSuffix(text, dosEndOfFile), nil
}

// fromCodePage reads a word that is not UTF-8 as Windows-1252.
func fromCodePage(word string) string {
	text, _ := charmap.Windows1252.NewDecoder().String(word) // every byte decodes
	return text
}

func isASCII(s string) bool {
	for i := range len(s) {
		if s[i] >= utf8.RuneSelf {
			return false
		}
	}
	return true
}
