package packet

import (
	"slices"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/ip4defrag"
	"github.com/gopacket/gopacket/layers"
)

// maxFragments is the most IPv4 fragments that wait for the rest of their packets.
const maxFragments = 1024

// A decoder finds the UDP or TCP in a packet: the innermost, if it is tunnelled.
type decoder struct {
	parsers map[gopacket.LayerType]*gopacket.DecodingLayerParser // by first layer
	decoded []gopacket.LayerType

	ip4     layers.IPv4
	ip6     layers.IPv6
	udp     layers.UDP
	tcp     layers.TCP
	network gopacket.Flow

	fragments *ip4defrag.IPv4Defragmenter
	held      int
}

// firstLayer returns LayerTypeZero for a link that is not understood.
func firstLayer(link layers.LinkType, data []byte) gopacket.LayerType {
	const rawOnMostSystems, rawOnOpenBSD = 12, 14
	switch link {
	case layers.LinkTypeEthernet:
		return layers.LayerTypeEthernet
	case layers.LinkTypeLinuxSLL:
		return layers.LayerTypeLinuxSLL
	case layers.LinkTypeLinuxSLL2:
		return layers.LayerTypeLinuxSLL2
	case layers.LinkTypeNull, layers.LinkTypeLoop:
		return layers.LayerTypeLoopback
	case layers.LinkTypeRaw, layers.LinkTypeIPv4, layers.LinkTypeIPv6, rawOnMostSystems, rawOnOpenBSD:
		if len(data) > 0 && data[0]>>4 == 6 {
			return layers.LayerTypeIPv6
		}
		return layers.LayerTypeIPv4
	}
	return gopacket.LayerTypeZero
}

// decode returns the last layer that it could read.
func (d *decoder) decode(first gopacket.LayerType, data []byte) gopacket.LayerType {
	// An error means a layer that is damaged or of no interest, such as DNS itself.
	d.decoded = d.decoded[:0]
	_ = d.parser(first).DecodeLayers(data, &d.decoded)
	last := gopacket.LayerTypeZero
	for _, last = range d.decoded {
		switch last {
		case layers.LayerTypeIPv4:
			d.network = d.ip4.NetworkFlow()
		case layers.LayerTypeIPv6:
			d.network = d.ip6.NetworkFlow()
		}
	}
	if last == layers.LayerTypeIPv4 && d.ip4.NextLayerType() == gopacket.LayerTypeFragment {
		if whole := d.defragment(); whole != nil {
			return d.decode(whole.Protocol.LayerType(), whole.Payload)
		}
	}
	return last
}

func (d *decoder) parser(first gopacket.LayerType) *gopacket.DecodingLayerParser {
	p := d.parsers[first]
	if p == nil {
		p = gopacket.NewDecodingLayerParser(first,
			new(layers.Ethernet), new(layers.LinuxSLL), new(layers.LinuxSLL2), new(layers.Loopback),
			new(layers.Dot1Q), new(layers.GRE), new(layers.ERSPANII), new(layers.VXLAN),
			new(layers.IPv6ExtensionSkipper), &d.ip4, &d.ip6, &d.udp, &d.tcp)
		p.IgnoreUnsupported = true
		d.parsers[first] = p
	}
	return p
}

// defragment returns the packet that d.ip4 completes, if any.
func (d *decoder) defragment() *layers.IPv4 {
	if d.ip4.Protocol != layers.IPProtocolUDP && d.ip4.Protocol != layers.IPProtocolTCP {
		return nil
	}
	if d.fragments == nil || d.held == maxFragments {
		d.fragments, d.held = ip4defrag.NewIPv4Defragmenter(), 0
	}
	d.held++
	fragment := d.ip4
	fragment.Payload = slices.Clone(fragment.Payload)
	whole, _ := d.fragments.DefragIPv4(&fragment) // nil for a fragment that is refused
	return whole
}
