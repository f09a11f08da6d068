package packet

import (
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

// maxPacket is the most bytes read for a packet and the blocks before it.
const maxPacket = 16 << 20

// IsPcap reports whether a file that starts with head is in pcap format, in
// either byte order, with microseconds or nanoseconds.
func IsPcap(head []byte) bool {
	switch string(head[:min(len(head), 4)]) {
	case "\xa1\xb2\xc3\xd4", "\xd4\xc3\xb2\xa1", "\xa1\xb2\x3c\x4d", "\x4d\x3c\xb2\xa1":
		return true
	}
	return false
}

// IsPcapng reports whether a file that starts with head is in pcapng format.
func IsPcapng(head []byte) bool {
	return len(head) >= 12 && bytes.HasPrefix(head, []byte("\n\r\r\n")) &&
		(string(head[8:12]) == "\x1a\x2b\x3c\x4d" || string(head[8:12]) == "\x4d\x3c\x2b\x1a")
}

// A captureFile yields the packets of either format.
type captureFile struct {
	in     io.LimitedReader
	isNg   bool
	source gopacket.ZeroCopyPacketDataSource
	link   layers.LinkType
}

// read returns a packet that is valid until the next call, and sets f.link.
func (f *captureFile) read() (data []byte, info gopacket.CaptureInfo, err error) {
	defer func() {
		// The library divides by and indexes with numbers from the file.
		if cause := recover(); cause != nil {
			err = fmt.Errorf("a malformed block: %v", cause)
		}
	}()
	f.in.N = maxPacket
	if f.source == nil {
		if err := f.readHeader(); err != nil {
			return nil, info, cutShort(err)
		}
	}
	data, info, err = f.source.ZeroCopyReadPacketData()
	switch {
	case err != nil && f.in.N == 0:
		err = fmt.Errorf("a packet of over %d MiB", maxPacket>>20)
	case errors.Is(err, io.EOF) && !f.isNg && info.CaptureLength > 0:
		err = io.ErrUnexpectedEOF
	case err == nil && f.isNg:
		f.link, _ = info.AncillaryData[0].(layers.LinkType)
	}
	return data, info, err
}

func (f *captureFile) readHeader() error {
	if f.isNg {
		r, err := pcapgo.NewNgReader(&f.in, pcapgo.NgReaderOptions{WantMixedLinkType: true})
		f.source = r
		return err
	}
	r, err := pcapgo.NewReader(&f.in)
	if err == nil {
		f.source, f.link = r, r.LinkType()
	}
	return err
}
