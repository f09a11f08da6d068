package pdns

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/signer/internal/dnssec"
	"github.com/loko-dns/loko/signer/internal/gateway"
	"github.com/loko-dns/loko/signer/internal/web"
)

// A cryptokey is the public half of a DNSSEC key. Its ID is its key tag.
type cryptokey struct {
	Type      string   `json:"type"`
	ID        uint16   `json:"id"`
	KeyType   string   `json:"keytype"`
	Flags     uint16   `json:"flags"`
	Active    bool     `json:"active"`
	Published bool     `json:"published"`
	Algorithm string   `json:"algorithm"`
	DNSKEY    string   `json:"dnskey"`
	DS        []string `json:"ds,omitempty"`
}

func listKeys(w http.ResponseWriter, _ *http.Request, zone *gateway.Zone) error {
	keys, err := keysOf(zone)
	if err != nil {
		return err
	}
	web.WriteJSON(w, http.StatusOK, keys)
	return nil
}

func getKey(w http.ResponseWriter, r *http.Request, zone *gateway.Zone) error {
	keys, err := keysOf(zone)
	if err != nil {
		return err
	}
	for _, key := range keys {
		if strconv.Itoa(int(key.ID)) == r.PathValue("id") {
			web.WriteJSON(w, http.StatusOK, key)
			return nil
		}
	}
	return fmt.Errorf("%w: zone %s has no key with that ID: list its cryptokeys", httpapi.ErrNotFound, zone.Origin)
}

func keysOf(zone *gateway.Zone) ([]cryptokey, error) {
	keys := []cryptokey{}
	state, err := dnssec.ReadState(zone.State.Tree())
	if state == nil {
		return keys, err
	}
	for _, key := range state.Listed() {
		keys = append(keys, describeKey(zone.Origin, state, key))
	}
	return keys, nil
}

func describeKey(origin string, state *dnssec.State, key dnssec.Key) cryptokey {
	public := key.DNSKEY(origin, state.TTL)
	var digests []string
	if ds := public.ToDS(dns.SHA256); ds != nil && key.Role != dnssec.ZSK {
		digests = []string{fmt.Sprintf("%d %d %d %s", ds.KeyTag, ds.Algorithm, ds.DigestType, ds.Digest)}
	}
	return cryptokey{
		Type: "Cryptokey", ID: key.Tag, KeyType: string(key.Role), Flags: public.Flags,
		Active: key.Stage == dnssec.Active, Published: state.Publishes(key),
		Algorithm: dnssec.AlgorithmName(key.Algorithm),
		DNSKEY:    strings.TrimPrefix(public.String(), public.Hdr.String()), DS: digests,
	}
}
