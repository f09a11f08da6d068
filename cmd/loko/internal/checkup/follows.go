package checkup

import (
	"cmp"
	"time"

	"github.com/loko-dns/loko/internal/format/httpapi"
)

var followFaults = map[httpapi.FollowFault]string{
	httpapi.PrimaryUnreachable: "the primary does not answer: check it, and see the signer's log",
	httpapi.TransferFailed:     "the primary refuses the transfer, or sends a faulty one: see the signer's log",
	httpapi.SerialWentBack:     "the primary's serial has gone back: raise it there, or run `loko zone retransfer`",
	httpapi.NotPublished:       "the signer cannot write what it has transferred: see its log",
	httpapi.NoFollower: "no signer that follows it is connected: " +
		"start that signer, or if the zone is to follow no longer run `loko zone unfollow`",
}

func (r *Result) judgeFollows(root httpapi.MemberHealth) {
	for _, f := range root.FailingFollows {
		since := ""
		if !f.Since.IsZero() {
			since = " since " + f.Since.UTC().Format(time.RFC3339)
		}
		r.add(Follow, f.Zone, "following %s has failed%s, because %s",
			f.Zone, since, cmp.Or(followFaults[f.Fault], "of a fault that the signer's log names"))
	}
	if root.MoreFailingFollows > 0 {
		r.add(Follow, "", "following %d more zones has failed: see the signers' logs", root.MoreFailingFollows)
	}
}
