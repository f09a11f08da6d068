package transport

import (
	"crypto/ed25519"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
)

// The most of a dialer's offer that is repeated, since anyone can make one.
const (
	maxOffersShown = 4
	maxOfferBytes  = 32
)

// A Mismatch is a connection that failed for want of a common protocol.
type Mismatch struct {
	Peer ed25519.PublicKey
	Addr net.Addr
	// Dialed is set if this end was the dialer.
	Dialed bool
	// Err names the protocols of both ends, in text that is safe to log.
	Err error
}

func (e *Endpoint) mismatched(c *Conn, dialed bool, err error) {
	if e.onMismatch != nil {
		e.onMismatch(Mismatch{c.peer, c.RemoteAddr(), dialed, err})
	}
}

// split returns "loko-tree" and 2 for "loko-tree/2".
func (p Protocol) split() (family string, version int) {
	family, number, _ := strings.Cut(string(p), "/")
	version, _ = strconv.Atoi(number) // 0 if it has none
	return family, version
}

// explainMismatch says what each end speaks, and which is behind.
func explainMismatch(offered []string, spoken []Protocol) versionError {
	shown := []string{}
	for _, name := range offered[:min(len(offered), maxOffersShown)] {
		shown = append(shown, name[:min(len(name), maxOfferBytes)])
	}
	// A dialer offers the versions of one protocol, the newest first.
	var wanted Protocol
	if len(offered) > 0 {
		wanted = Protocol(offered[0])
	}
	family, version := wanted.split()
	older := "listener"
	related := slices.DeleteFunc(slices.Clone(spoken), func(p Protocol) bool { f, _ := p.split(); return f != family })
	if slices.ContainsFunc(related, func(p Protocol) bool { _, v := p.split(); return v > version }) {
		older = "dialer"
	}
	if len(related) == 0 {
		related = spoken
	}
	return versionError(fmt.Sprintf(
		"the dialer speaks %+q and the listener %q; upgrade the older proxy, which is the %s", shown, related, older))
}
