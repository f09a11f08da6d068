package dnssec

import (
	"encoding/hex"
	"fmt"
	"math"
	"time"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
)

const (
	// minZSKLifetime keeps a slip, such as 3m for months, from signing the zone anew all day.
	minZSKLifetime = 24 * time.Hour
	// maxIterations is the most that RFC 5155 §10.3 allows for any key size.
	maxIterations = 2500
)

// Settings are an owner's choices of how a zone is signed.
type Settings struct {
	Denial Denial `json:"denial,omitzero"`
	ZONEMD bool   `json:"zonemd,omitempty"`
	// ZSKLifetime, unless it is zero, is the age at which a ZSK's rollover starts.
	ZSKLifetime time.Duration `json:"zsk_lifetime,omitempty"`
}

// A Denial says how a zone proves what it lacks. The zero value is NSEC.
type Denial struct {
	NSEC3  bool `json:"nsec3"`
	OptOut bool `json:"opt_out,omitempty"`
	// Iterations and Salt, which is in hex, come only from another signer: RFC 9276 advises neither.
	Iterations uint16 `json:"iterations,omitempty"`
	Salt       string `json:"salt,omitempty"`
}

func (d Denial) valid() bool {
	salt, err := hex.DecodeString(d.Salt)
	return err == nil && len(salt) <= math.MaxUint8 && d.Iterations <= maxIterations && (d.NSEC3 || d == Denial{})
}

// Check says why a zone cannot have the settings.
func (s Settings) Check(origin string) error {
	if s.ZSKLifetime != 0 && s.ZSKLifetime < minZSKLifetime {
		return fmt.Errorf("a ZSK cannot last just %v: give it a day or more, or 0 to roll it only when asked",
			s.ZSKLifetime)
	}
	if _, _, err := rrset.ParseKey(s.Denial.hashedKey(apexOf(origin), apexOf(origin))); s.Denial.NSEC3 && err != nil {
		return fmt.Errorf("the name %s leaves no room for NSEC3's hashes below it: keep to NSEC", origin)
	}
	return nil
}
