package logs

import (
	"bytes"
	"encoding/binary"
	"net"
	"slices"
	"testing"
	"time"

	dnstap "github.com/dnstap/golang-dnstap"
	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"github.com/miekg/dns"
	"google.golang.org/protobuf/proto"
)

func message(tb testing.TB, name string, response bool) []byte {
	m := new(dns.Msg).SetQuestion(name, dns.TypeA).SetEdns0(1232, true)
	m.Response = response
	wire, err := m.Pack()
	succeed(tb, err)
	return wire
}

func framed(tb testing.TB, names ...string) (stream []byte) {
	for _, name := range names {
		wire := message(tb, name, false)
		stream = append(binary.BigEndian.AppendUint16(stream, uint16(len(wire))), wire...)
	}
	return stream
}

func serialize(tb testing.TB, payload []byte, stack ...gopacket.SerializableLayer) []byte {
	b := gopacket.NewSerializeBuffer()
	succeed(tb, gopacket.SerializeLayers(b, gopacket.SerializeOptions{FixLengths: true}, append(stack, gopacket.Payload(payload))...))
	return b.Bytes()
}

func ip4(protocol layers.IPProtocol) *layers.IPv4 {
	return &layers.IPv4{Version: 4, Protocol: protocol, SrcIP: net.IP{192, 0, 2, 1}, DstIP: net.IP{192, 0, 2, 53}}
}

func udp(tb testing.TB, from, to layers.UDPPort, payload []byte) []byte {
	return serialize(tb, payload, ip4(layers.IPProtocolUDP), &layers.UDP{SrcPort: from, DstPort: to})
}

// captures returns the packets, a millisecond apart, in each format.
func captures(tb testing.TB, link layers.LinkType, packets ...[]byte) map[string][]byte {
	var old, ng bytes.Buffer
	oldWriter := pcapgo.NewWriter(&old)
	succeed(tb, oldWriter.WriteFileHeader(65535, link))
	ngWriter, err := pcapgo.NewNgWriter(&ng, link)
	succeed(tb, err)
	for i, p := range packets {
		info := gopacket.CaptureInfo{Timestamp: time.UnixMilli(1e12 + int64(i)), CaptureLength: len(p), Length: len(p)}
		succeed(tb, oldWriter.WritePacket(info, p))
		succeed(tb, ngWriter.WritePacket(info, p))
	}
	succeed(tb, ngWriter.Flush())
	return map[string][]byte{"pcap": old.Bytes(), "pcapng": ng.Bytes()}
}

func TestCaptures(t *testing.T) {
	const a, b = " 192.0.2.1 a.test. A edns do", " 192.0.2.1 b.test. A edns do"
	query := message(t, "a.test.", false)
	plain := udp(t, 999, 53, query)
	stream := framed(t, "a.test.", "b.test.")
	segment := func(from, to int) []byte {
		return serialize(t, stream[from:to], ip4(layers.IPProtocolTCP), &layers.TCP{SrcPort: 999, DstPort: 53, Seq: uint32(from)})
	}
	syn := serialize(t, nil, ip4(layers.IPProtocolTCP), &layers.TCP{SrcPort: 999, DstPort: 53, SYN: true, Seq: 1<<32 - 1})
	first, second := ip4(layers.IPProtocolUDP), ip4(layers.IPProtocolUDP)
	first.Flags, second.FragOffset = layers.IPv4MoreFragments, 3
	ip6 := &layers.IPv6{Version: 6, NextHeader: layers.IPProtocolUDP, SrcIP: net.IPv6loopback, DstIP: net.IPv6loopback}
	for name, c := range map[string]struct {
		link    layers.LinkType
		packets [][]byte
		want    []string
	}{
		"a response": {layers.LinkTypeRaw, [][]byte{plain, udp(t, 53, 53, message(t, "a.test.", true))}, []string{"0s" + a}},
		"two VLANs":  {layers.LinkTypeEthernet, [][]byte{slices.Concat(make([]byte, 12), []byte{0x88, 0xa8, 0, 1, 0x81, 0, 0, 2, 8, 0}, plain)}, []string{"0s" + a}},
		"cooked":     {layers.LinkTypeLinuxSLL, [][]byte{slices.Concat(make([]byte, 14), []byte{8, 0}, plain)}, []string{"0s" + a}},
		"IPv6":       {layers.LinkTypeRaw, [][]byte{serialize(t, query, ip6, &layers.UDP{SrcPort: 999, DstPort: 53})}, []string{"0s ::1 a.test. A edns do"}},
		"fragments":  {layers.LinkTypeRaw, [][]byte{serialize(t, plain[20:44], first), serialize(t, plain[44:], second)}, []string{"0s" + a}},
		"other port": {layers.LinkTypeRaw, [][]byte{udp(t, 999, 5300, query)}, []string{"0s" + a}},
		"both ports": {layers.LinkTypeRaw, [][]byte{udp(t, 999, 5353, message(t, "b.test.", false)), plain}, []string{"0s" + a}},
		"TCP reordered and repeated": {layers.LinkTypeRaw,
			[][]byte{syn, segment(0, 1), segment(20, len(stream)), segment(1, 20), segment(0, len(stream))}, []string{"0s" + a, "0s" + b}},
		"TCP without its start": {layers.LinkTypeRaw, [][]byte{segment(0, len(stream))}, []string{"0s" + a, "0s" + b}},
		"TCP with a loss":       {layers.LinkTypeRaw, [][]byte{syn, segment(0, 9), segment(len(stream)/2, len(stream))}, []string{"0s" + b}},
	} {
		t.Run(name, func(t *testing.T) {
			for format, content := range captures(t, c.link, c.packets...) {
				expect(t, content, format, c.want...)
			}
		})
	}
}

func tapped(tb testing.TB, types ...dnstap.Message_Type) []byte {
	var file bytes.Buffer
	w, err := dnstap.NewWriter(&file, nil)
	succeed(tb, err)
	for i, kind := range types {
		frame, err := proto.Marshal(&dnstap.Dnstap{Type: dnstap.Dnstap_MESSAGE.Enum(), Message: &dnstap.Message{
			Type: &kind, QueryAddress: []byte{192, 0, 2, 1}, QueryTimeSec: proto.Uint64(uint64(i)),
			QueryMessage: message(tb, "a.test.", false), ResponseMessage: message(tb, "a.test.", true),
		}})
		succeed(tb, err)
		_, err = w.WriteFrame(frame)
		succeed(tb, err)
	}
	succeed(tb, w.Close())
	return file.Bytes()
}

func TestDnstapCountsEachQueryOnce(t *testing.T) {
	const want = "0s 192.0.2.1 a.test. A edns do"
	resolver := tapped(t, dnstap.Message_RESOLVER_QUERY, dnstap.Message_CLIENT_QUERY, dnstap.Message_CLIENT_RESPONSE)
	if s := expect(t, slices.Concat(resolver, resolver), "dnstap", want, want); s.Skipped != 4 || s.Warnings != nil {
		t.Errorf("two files joined: %+v", s)
	}
	if s := expect(t, tapped(t, dnstap.Message_CLIENT_RESPONSE), "dnstap", want); !warns(s, "responses stand in") {
		t.Errorf("responses alone: %+v", s)
	}
}

func binaryLogs(tb testing.TB) map[string][]byte {
	packet := udp(tb, 999, 53, message(tb, "a.test.", false))
	logs := captures(tb, layers.LinkTypeRaw, packet, packet)
	logs["dnstap"] = tapped(tb, dnstap.Message_AUTH_QUERY, dnstap.Message_AUTH_QUERY)
	return logs
}

func TestBinaryLogCutAnywhereInItsLastRecord(t *testing.T) {
	for format, content := range binaryLogs(t) {
		for cut := 1; cut < 64; cut++ {
			if got, s, err := readBytes(content[:len(content)-cut]); err != nil || len(got) == 0 || !warns(s, "truncated") {
				t.Errorf("%s less %d bytes: %q, %+v, %v", format, cut, got, s, err)
			}
		}
	}
}
