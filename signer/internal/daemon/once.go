package daemon

import (
	"encoding/hex"
	"errors"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/edit/once"
	"github.com/loko-dns/loko/signer/internal/update"
)

// identify names a dynamic update whose signature has been verified.
func identify(key string, signature *dns.TSIG) *once.Update {
	mac, _ := hex.DecodeString(signature.MAC) // as miekg/dns wrote it
	expires := time.Unix(int64(signature.TimeSigned)+int64(signature.Fudge), 0)
	return new(once.NewUpdate(key, mac, expires))
}

// A round keeps the dynamic updates of one draft from applying twice. A copy of an update could
// undo a later one, or fail the prerequisites that the first had met.
type round struct {
	earlier  *once.Updates
	outcomes once.Outcomes
}

// run calls apply, unless the update has had its outcome. An update may be nil.
func (r round) run(u *once.Update, apply func() error) error {
	if u == nil {
		return apply()
	}
	rcode, found := r.earlier.Find(u.ID)
	if outcome, ok := r.outcomes[u.ID]; ok {
		rcode, found = outcome.Rcode, true
	}
	if found && rcode == dns.RcodeSuccess {
		return nil
	} else if found {
		return update.Refuse(int(rcode), "this is a copy of an update that has had that answer")
	}
	err := apply()
	if _, refused := errors.AsType[*update.Refusal](err); err == nil || refused {
		r.outcomes[u.ID] = once.Outcome{Expires: u.Expires.Unix(), Rcode: uint8(rcodeOf(err))}
	}
	return err
}
