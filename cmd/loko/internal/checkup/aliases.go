package checkup

import (
	"time"

	"github.com/loko-dns/loko/internal/format/httpapi"
)

func (r *Result) judgeAliases(root httpapi.MemberHealth) {
	for _, a := range root.FailingAliases {
		if a.Fault == httpapi.NoResolver {
			r.add(Alias, a.Zone, "no connected signer resolves the ALIAS records of %s: "+
				"run one with its key and --resolver, or --signer-resolver under serve", a.Zone)
			continue
		}
		r.add(Alias, a.Zone, "an ALIAS of %s has failed to resolve since %s, and keeps the addresses that it had: "+
			"see the signer's log", a.Zone, a.Since.UTC().Format(time.RFC3339))
	}
	if root.MoreFailingAliases > 0 {
		r.add(Alias, "", "%d more zones have an ALIAS that is not resolved: see the signers' logs",
			root.MoreFailingAliases)
	}
}
