package checkup

import (
	"cmp"
	"strings"
	"time"

	"github.com/loko-dns/loko/internal/format/httpapi"
)

var followFaults = map[httpapi.FollowFault]string{
	httpapi.PrimaryUnreachable: "the primary does not answer: check it, and see the signer's log",
	httpapi.TransferFailed:     "the primary refuses the transfer, or sends a faulty one: see the signer's log",
	httpapi.SerialWentBack:     "the primary's serial has gone back: raise it there, or run `loko zone retransfer`",
	httpapi.NotPublished:       "the signer cannot write what it has transferred: see its log",
	httpapi.CatalogBroken:      "the catalog is broken, so its zones stay as they are: see the signer's log",
	httpapi.CatalogWentBack:    "the catalog's serial has gone back: raise it at the primary, or restart the signer",
	httpapi.CatalogClash: "the catalog lists a zone that the tree has from elsewhere, and that is left as it is: " +
		"the signer's log names it",
	httpapi.CatalogShrank: "the catalog has suddenly lost most of its zones, which are still served: " +
		"list them again, or remove them with `loko catalog prune ZONE`",
	httpapi.NoFollower: "no signer that follows it is connected: " +
		"start that signer, or if the zone is to follow no longer run `loko zone unfollow`",
}

func (r *Result) judgeFollows(root httpapi.MemberHealth) {
	for _, f := range root.FailingFollows {
		since := ""
		if !f.Since.IsZero() {
			since = " since " + f.Since.UTC().Format(time.RFC3339)
		}
		cause := cmp.Or(followFaults[f.Fault], "of a fault that the signer's log names")
		r.add(Follow, f.Zone, "following %s has failed%s, because %s",
			f.Zone, since, strings.ReplaceAll(cause, "ZONE", f.Zone))
	}
	if root.MoreFailingFollows > 0 {
		r.add(Follow, "", "following %d more zones has failed: see the signers' logs", root.MoreFailingFollows)
	}
}
