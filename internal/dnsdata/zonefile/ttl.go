package zonefile

import (
	"encoding/binary"
	"fmt"
	"strings"

	"github.com/miekg/dns"
)

// fallbackTTL is for records that nothing gives a TTL.
const fallbackTTL = 3600

const sharedTTL = "the records of %s %s share one TTL, so %d becomes %d"

type runTTL struct {
	run int
	ttl uint32
}

// chooseTTL follows BIND. A record without a TTL takes $TTL, else the last one
// stated, else the minimum in the SOA. Within a run, an RRset keeps its first.
func (r *reader) chooseTTL(owner string, at position, h header, rdata []byte) uint32 {
	ttl := h.ttl
	switch {
	case h.hasTTL:
	case r.hasTTL:
		ttl = r.ttl
	case h.rrtype == dns.TypeSOA && len(rdata) >= 4:
		ttl, r.fixedTTL = binary.BigEndian.Uint32(rdata[len(rdata)-4:]), true
		r.ttl, r.hasTTL = ttl, true
	default:
		r.report.repairOnce(at, "the record has no TTL: put $TTL 3600 before it",
			fmt.Sprintf("there is no TTL yet, so %d is used: set one with $TTL", fallbackTTL))
		return fallbackTTL
	}
	if ttl == 1 {
		r.report.warnOnce(at, `TTL 1 is kept, but it is how some providers write "automatic": `+
			`resolvers will cache for one second, so consider 300`)
	} else if ttl > maxTTL {
		r.report.warn(at, "TTL %d is above %d, and counts as 0", ttl, maxTTL)
		ttl = 0
	}
	if h.rrtype != dns.TypeRRSIG {
		ttl = r.keepRunTTL(owner, at, h.rrtype, ttl)
	}
	if !r.fixedTTL {
		r.ttl, r.hasTTL = ttl, true
	}
	return ttl
}

func (r *reader) keepRunTTL(owner string, at position, rrtype uint16, ttl uint32) uint32 {
	if !strings.EqualFold(owner, r.runOwner) {
		r.run++
		r.runOwner = owner
	}
	first := r.runTTLs[rrtype]
	if first.run != r.run {
		r.runTTLs[rrtype] = runTTL{r.run, ttl}
		return ttl
	}
	if first.ttl != ttl {
		r.report.warn(at, sharedTTL, owner, typeName(rrtype), ttl, first.ttl)
	}
	return first.ttl
}
