package dnssec

import (
	"crypto"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/miekg/dns"
)

// PrivateKeys holds the private halves of some of [Presigned.Keys].
type PrivateKeys map[*dns.DNSKEY]crypto.Signer

// Import returns the state that goes on signing a zone as it is signed.
//
// Every KSK that signs is needed, as nothing here says which the parent's DS names. Keys that
// sign nothing stay published: until caches have dropped them if they were given, and
// otherwise as peers' keys, since another provider may sign with them.
func Import(p *Presigned, private PrivateKeys, step Step) (*State, error) {
	ksks := preferring(KSK, p.signKeys)
	zsks := preferring(ZSK, p.signData)
	if len(ksks) == 0 || len(zsks) == 0 {
		return nil, errors.New("its SOA or DNSKEY records have no signature that its keys verify: " +
			"have its signer sign it again, and transfer or apply that")
	}
	// Of several ZSKs that sign, one will do.
	zsk := zsks[max(0, slices.IndexFunc(zsks, func(k *dns.DNSKEY) bool { return private[k] != nil }))]
	if err := private.require(ksks, zsk); err != nil {
		return nil, err
	}
	s := &State{
		Algorithm: p.algorithm, TTL: p.keyTTL, SealedUnder: step.Secret.Number, Imported: true, Settings: p.settings,
	}
	for _, record := range p.Keys {
		var err error
		switch role := roleOf(record, ksks, zsk); {
		case role != "":
			err = s.keep(keyOf(record, role, Active, step.Now), private[record], step.Secret)
		case private[record] != nil:
			unused := keyOf(record, roleByFlags(record), Retired, step.Now)
			unused.wait(Retired, step.Now, step.Everywhere.Add(cached(p.longestTTL)))
			s.Peers = append(s.Peers, unused)
		default:
			err = s.AddPeers([]*dns.DNSKEY{record}, step.Now)
		}
		if err != nil {
			return nil, err
		}
	}
	s.Key(ZSK, Active).LongestTTL = p.longestTTL
	return s, nil
}

// preferring returns the keys whose flags suggest a role, or if none do, all.
// Some signers have each key sign everything, and a CSK may have either flag.
func preferring(role Role, keys []*dns.DNSKEY) []*dns.DNSKEY {
	suited := slices.DeleteFunc(slices.Clone(keys), func(k *dns.DNSKEY) bool { return k.Flags != role.flags() })
	if len(suited) == 0 {
		return keys
	}
	return suited
}

func roleOf(record *dns.DNSKEY, ksks []*dns.DNSKEY, zsk *dns.DNSKEY) Role {
	switch signsKeys := slices.Contains(ksks, record); {
	case signsKeys && record == zsk:
		return CSK
	case signsKeys:
		return KSK
	case record == zsk:
		return ZSK
	}
	return ""
}

func (private PrivateKeys) require(ksks []*dns.DNSKEY, zsk *dns.DNSKEY) error {
	var missing []string
	for _, k := range append(slices.Clip(ksks), zsk) {
		name := fmt.Sprint(strings.ToUpper(string(roleOf(k, ksks, zsk))), " ", k.KeyTag())
		if private[k] == nil && !slices.Contains(missing, name) {
			missing = append(missing, name)
		}
	}
	if missing != nil {
		return fmt.Errorf("it is signed by %s, which the files lack: give every key that signs it, "+
			"or if one cannot be had, see `loko dnssec peer add`", strings.Join(missing, " and "))
	}
	return nil
}
