package follow

import (
	"errors"
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/message"
	"github.com/loko-dns/loko/internal/dnsdata/tsig"
)

// maxUnsigned is how many messages in a row may lack a signature (RFC 8945 §5.3.1).
const maxUnsigned = 99

// A verifier checks the TSIG of a reply's messages. Each signature covers the one
// before it, and the unsigned messages since.
type verifier struct {
	tsig.Keyring
	mac      string // the last, in hex
	started  bool
	unsigned [][]byte
}

func (v *verifier) next(m *dns.Msg, wire []byte) error {
	switch {
	case m.IsTsig() != nil:
	case !v.started:
		return errors.New("its reply is not signed: give it the same TSIG key")
	case len(v.unsigned) == maxUnsigned:
		return fmt.Errorf("more than %d messages in a row of its reply are not signed", maxUnsigned)
	default:
		v.unsigned = append(v.unsigned, wire)
		return nil
	}
	if err := message.VerifyTSIG(wire, v, v.mac, v.started); err != nil {
		return fmt.Errorf("its reply fails TSIG verification: %w", err)
	}
	v.mac = m.IsTsig().MAC
	v.started = true
	v.unsigned = nil
	return nil
}

// end fails unless a signature has covered every message.
func (v *verifier) end() error {
	if len(v.unsigned) > 0 {
		return errors.New("the last message of its reply is not signed")
	}
	return nil
}

// Verify adds the unsigned messages to what miekg/dns has gathered. They follow the last MAC and its length.
func (v *verifier) Verify(signed []byte, t *dns.TSIG) error {
	at := 2 + len(v.mac)/2
	return v.Keyring.Verify(slices.Concat(signed[:at], slices.Concat(v.unsigned...), signed[at:]), t)
}
