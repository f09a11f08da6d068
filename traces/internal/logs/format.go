package logs

import (
	"bufio"
	"fmt"
	"strings"

	"github.com/loko-dns/loko/traces/internal/logs/packet"
	"github.com/loko-dns/loko/traces/internal/logs/record"
	"github.com/loko-dns/loko/traces/internal/logs/stamp"
	"github.com/loko-dns/loko/traces/internal/logs/text"
)

// Formats returns the names that Options.Format accepts.
func Formats() []string {
	return append(text.Formats(), "dnstap", "pcap", "pcapng")
}

func unknownFormat(problem string) error {
	return fmt.Errorf("%s: the known formats are %s, plain or in gzip, zstd or xz",
		problem, strings.Join(Formats(), ", "))
}

// A formatReader names its format, once it has found one.
type formatReader interface {
	record.Reader
	Format() string
}

type binaryReader struct {
	record.Reader
	format string
}

func (b binaryReader) Format() string { return b.format }

// newReader returns a reader for the content, which must be in the wanted
// format if one is named.
func newReader(content *bufio.Reader, want string, clock *stamp.Clock) (formatReader, error) {
	var r formatReader
	switch head, _ := content.Peek(64); {
	case packet.IsPcap(head):
		r = binaryReader{packet.NewCapture(content, false), "pcap"}
	case packet.IsPcapng(head):
		r = binaryReader{packet.NewCapture(content, true), "pcapng"}
	case packet.IsDnstap(head):
		r = binaryReader{packet.NewDnstap(content), "dnstap"}
	default:
		r = text.NewReader(content, want, clock)
	}
	// Files in pcapng are commonly called pcap.
	if got := r.Format(); want != "" && got != want && (want != "pcap" || got != "pcapng") {
		return nil, fmt.Errorf("not in %s format: leave the format out to have it detected", want)
	}
	return r, nil
}
