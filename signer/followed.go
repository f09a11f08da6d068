package signer

import "context"

// Retransfer has the signers that follow a zone take it whole from its primary, whatever its
// serial, and returns once that is served. They may run anywhere. The result is their word,
// which is not verified, and has no diff. If none is connected, the error is [ErrNoSigner].
func (s *Signer) Retransfer(ctx context.Context, origin string) (Result, error) {
	return public(s.followed.Retransfer(ctx, origin))
}

// Unfollow notes that no signer is meant to follow a zone any more, so that none is missed.
// It stops no signer, and changes no record.
func (s *Signer) Unfollow(ctx context.Context, origin string) (Result, error) {
	return public(s.followed.Unfollow(ctx, origin))
}
