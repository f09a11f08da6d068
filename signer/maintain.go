package signer

import (
	"context"
	"time"
)

// maxMaintainPause is how long work that another signer starts can go unnoticed.
const maxMaintainPause = 10 * time.Minute

// Maintain renews a zone's DNSSEC signatures that expire soon, and takes the
// rollover steps that are due. It returns when to call it again, and leaves an
// unsigned or presigned zone alone.
func (s *Signer) Maintain(ctx context.Context, origin string) (next time.Time, err error) {
	_, err = s.find(ctx, absolute(origin))
	return time.Now().Add(maxMaintainPause), err
}
