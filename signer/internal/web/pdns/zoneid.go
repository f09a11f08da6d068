package pdns

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
)

var errZoneID = errors.New(`the zone's ID has "=" without two hexadecimal digits: take the ID from the list of zones`)

// zoneID spells an origin for a path, with =XX for all but letters, digits, dots and hyphens.
func zoneID(origin string) string {
	if origin == "." { // which a path would drop
		return "=2E"
	}
	var id strings.Builder
	for _, c := range []byte(origin) {
		switch {
		case 'a' <= c && c <= 'z', 'A' <= c && c <= 'Z', '0' <= c && c <= '9', c == '.', c == '-':
			id.WriteByte(c)
		default:
			fmt.Fprintf(&id, "=%02X", c)
		}
	}
	return id.String()
}

// parseZoneID reads an ID, with or without its final dot.
func parseZoneID(id string) (origin string, _ error) {
	parts := strings.Split(id, "=")
	name := []byte(parts[0])
	for _, part := range parts[1:] {
		escaped, err := hex.DecodeString(part[:min(2, len(part))])
		if err != nil || len(escaped) == 0 {
			return "", errZoneID
		}
		name = append(append(name, escaped...), part[2:]...)
	}
	return zonefile.Name(string(name))
}
