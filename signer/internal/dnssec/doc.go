// Package dnssec signs zones for their owner, with NSEC or NSEC3. It does no I/O and reads
// no clock: trees, edits and the time go in, and edits come out.
//
// A zone's [State] is a note in its keyspace. It starts from [NewState], or from another
// signer's keys by [Import], and its methods are the steps of key rollovers. [Open] unseals
// its private keys and returns a [Zone], which signs.
//
// Trees may be partial. If one lacks something, the error wraps
// [keyspace.ErrPruned] and [Spans] says what to read.
package dnssec
