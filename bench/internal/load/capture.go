//go:build linux

package load

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"slices"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"github.com/miekg/dns"
)

// sortedTogether is how many neighbouring queries are put in order of size, so
// that bursts can form while the mix stays as it was.
const sortedTogether = 512

// CapturedWorkload takes the ordinary UDP queries of class IN from a pcap or
// pcapng file, byte for byte. A reply is right if its rcode and AA flag are
// those that reference gives.
func CapturedWorkload(ctx context.Context, path string, reference netip.AddrPort) (*Workload, error) {
	packets, err := readQueries(path)
	if err != nil {
		return nil, fmt.Errorf("read %s: %w", path, err)
	}
	if len(packets) == 0 {
		return nil, fmt.Errorf("%s has no UDP queries to port 53", path)
	}
	for neighbours := range slices.Chunk(packets, sortedTogether) {
		slices.SortStableFunc(neighbours, func(a, b []byte) int { return len(a) - len(b) })
	}
	conn, err := new(dns.Client).DialContext(ctx, reference.String())
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	w := &Workload{captured: true}
	for _, packet := range packets {
		flags, err := replyFlags(conn, packet)
		if err := errors.Join(err, ctx.Err()); err != nil {
			return nil, fmt.Errorf("ask the reference server %x: %w", packet, err)
		}
		_, nameEnd, _ := dns.UnpackDomainName(packet, headerSize) // it has been unpacked before
		const typeAndClass = 4
		w.add(packet, nameEnd+typeAndClass, query{flags: flags})
	}
	return w, nil
}

func replyFlags(conn *dns.Conn, packet []byte) (uint16, error) {
	if err := conn.SetDeadline(time.Now().Add(patience)); err != nil {
		return 0, err
	}
	if _, err := conn.Write(packet); err != nil {
		return 0, err
	}
	reply, err := conn.ReadMsgHeader(nil)
	if err != nil {
		return 0, err
	}
	return binary.BigEndian.Uint16(reply[2:]) & flagsChecked, nil
}

type captureReader interface {
	gopacket.PacketDataSource
	LinkType() layers.LinkType
}

func readQueries(path string) (queries [][]byte, err error) {
	file, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	var capture captureReader
	if capture, err = pcapgo.NewReader(bytes.NewReader(file)); err != nil {
		if capture, err = pcapgo.NewNgReader(bytes.NewReader(file), pcapgo.DefaultNgReaderOptions); err != nil {
			return nil, fmt.Errorf("neither pcap nor pcapng: %w", err)
		}
	}
	for {
		frame, _, err := capture.ReadPacketData()
		if errors.Is(err, io.EOF) {
			return queries, nil
		}
		if err != nil {
			return nil, err
		}
		udp, ok := gopacket.NewPacket(frame, capture.LinkType(), gopacket.Lazy).TransportLayer().(*layers.UDP)
		if ok && udp.DstPort == 53 && isOrdinary(udp.Payload) {
			queries = append(queries, udp.Payload)
		}
	}
}

// isOrdinary leaves out the queries whose answer depends on a server's settings.
func isOrdinary(packet []byte) bool {
	var m dns.Msg
	if m.Unpack(packet) != nil || m.Response || m.Opcode != dns.OpcodeQuery || len(m.Question) != 1 || m.IsTsig() != nil {
		return false
	}
	q := m.Question[0]
	return q.Qclass == dns.ClassINET && q.Qtype != dns.TypeAXFR && q.Qtype != dns.TypeIXFR
}
