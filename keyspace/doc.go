// Package keyspace is LOKO's data: an ordered map whose owner signs every
// version, so that whoever serves it need not be trusted.
//
// A [Tree] holds the entries under a Merkle root. A [Head] is the owner's
// signature on that root and on all history before it, and a [State] is a head
// with its tree. [State.Sign] makes a [Change], which [State.Apply] checks and
// applies. [State.Prove] cuts a [Proof] from a state, and [CheckState] turns it
// back into a partial one, which answers reads and signs changes within the
// spans that were proved just as the whole would.
//
// Values of these types are immutable and safe for concurrent use. Byte slices
// that they return are shared, and must not be written to. The package does no
// I/O of its own.
//
// Exported names stay compatible, and so do the encodings, which
// docs/reference/formats.md sets out.
package keyspace
