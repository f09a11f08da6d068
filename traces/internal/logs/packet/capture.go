package packet

import (
	"encoding/binary"
	"fmt"
	"io"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/loko-dns/loko/traces/internal/logs/record"
)

const dnsPort = 53

// A capture yields a record for each packet, except that the TCP which clients
// send yields one for each message.
type capture struct {
	file    captureFile
	decoder decoder
	streams *streams
	number  int64

	ready []record.Record
	next  int   // in ready
	err   error // follows ready
}

// NewCapture reads a file in pcap format, or in pcapng if isNg.
func NewCapture(in io.Reader, isNg bool) record.Reader {
	c := &capture{file: captureFile{in: io.LimitedReader{R: in}, isNg: isNg}}
	c.decoder.parsers = make(map[gopacket.LayerType]*gopacket.DecodingLayerParser)
	c.streams = &streams{deliver: func(client gopacket.Endpoint, at time.Time, message []byte) {
		c.addMessage(record.Received, client, at, message)
	}}
	return c
}

func (c *capture) Read(r *record.Record) error {
	for c.next == len(c.ready) {
		if c.err != nil {
			return c.err
		}
		c.ready, c.next = c.ready[:0], 0
		data, info, err := c.file.read()
		c.err = err
		if err != nil {
			c.streams.flush()
			continue
		}
		c.number++
		c.addPacket(data, info.Timestamp)
	}
	*r = c.ready[c.next]
	c.next++
	return nil
}

func (c *capture) addPacket(data []byte, at time.Time) {
	d := &c.decoder
	first := firstLayer(c.file.link, data)
	if first == gopacket.LayerTypeZero {
		c.skip(fmt.Sprintf("a packet of link type %d, which is not supported", c.file.link))
		return
	}
	switch d.decode(first, data) {
	case layers.LayerTypeUDP:
		switch {
		case d.udp.DstPort == dnsPort && (len(d.udp.Payload) < headerSize || !isResponse(d.udp.Payload)):
			c.addMessage(record.Received, d.network.Src(), at, d.udp.Payload)
		case d.udp.SrcPort == dnsPort:
			c.addMessage(record.Response, d.network.Dst(), at, d.udp.Payload)
		default:
			c.addOther(at, d.udp.Payload)
		}
	case layers.LayerTypeTCP:
		c.addSegment(&d.tcp, at)
	default:
		c.skip("a packet that is not whole UDP or TCP")
	}
}

func (c *capture) addSegment(tcp *layers.TCP, at time.Time) {
	if tcp.DstPort == dnsPort {
		c.streams.add(c.decoder.network, tcp, at)
	}
	switch data := tcp.Payload; {
	case len(data) == 0:
		c.skip("a TCP segment without data")
	case tcp.DstPort == dnsPort:
	case tcp.SrcPort == dnsPort:
		c.skip("a TCP segment from a server")
	case len(data) > lengthSize && int(binary.BigEndian.Uint16(data)) == len(data)-lengthSize:
		c.addOther(at, data[lengthSize:])
	default:
		c.skip(notDNS)
	}
}

const notDNS = "a packet that is no DNS query"

// addOther takes what is sent to another port for a query only if it looks just like one.
func (c *capture) addOther(at time.Time, data []byte) {
	if len(data) < headerSize || !hasOneQuestion(data) || isResponse(data) || binary.BigEndian.Uint32(data[6:]) != 0 {
		c.skip(notDNS)
		return
	}
	c.addMessage(record.OtherPort, c.decoder.network.Src(), at, data)
}

func (c *capture) addMessage(role record.Role, client gopacket.Endpoint, at time.Time, message []byte) {
	r := record.Record{Number: c.number}
	readMessage(&r, role, message)
	setTime(&r, at)
	r.Client = address(client.Raw())
	c.ready = append(c.ready, r)
}

func (c *capture) skip(what string) {
	c.ready = append(c.ready, record.Record{Role: record.Unrelated, Number: c.number, Text: what})
}
