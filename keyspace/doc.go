// Package keyspace is LOKO's data: an ordered map whose owner signs every
// version, so that whoever serves it need not be trusted.
//
// A [Tree] holds the entries under a Merkle root. A [Head] is the owner's
// signature on that root and on all history before it, and a [State] is a head
// with its tree. Three parties handle a state, and only the first has a secret.
// The fragments below leave out their error checks; the example has them.
//
// # The owner signs
//
// A keyspace's [ID] is the public half of the owner's identity key. That key
// certifies a working key, and can then stay offline. [State.Sign] turns edits
// into a [Change], which fits that one version and no other:
//
//	key := keyspace.Certify(identity, working, 1)
//	id := key.Keyspace()
//	edits := []keyspace.Edit{keyspace.Plain{Data: []byte("hello")}.Edit("greeting")}
//	change, next, err := keyspace.Empty(id).Sign(key, edits, keyspace.SignOptions{Time: time.Now()})
//
// Sign the following change from next. [SignAll] signs changes to several
// keyspaces as one transaction.
//
// # A proxy applies and proves
//
// [ParseChange] verifies a change's signature, and [State.Apply] that it follows
// the state: if another change came first, the error is [ErrConflict].
// [State.Prove] then cuts a [Proof] of some spans of keys:
//
//	change, err := keyspace.ParseChange(received)
//	state, err := keyspace.Empty(id).Apply(change)
//	proof, err := state.Prove(keyspace.Key(keyspace.PlainKey("greeting")))
//
// # A reader checks
//
// [CheckState] needs only the ID. It turns a proof into a partial state, which
// answers reads and signs changes within the proved spans just as the whole
// would. Where the proof cannot tell, the error is [ErrPruned]:
//
//	partial, err := keyspace.CheckState(id, proof)
//	value, found, err := partial.Tree().Get(keyspace.PlainKey("greeting"))
//	plain, err := keyspace.ParsePlain(value)
//
// A proof shows that the owner signed a version, not that it is the latest. Keep
// the last state that you saw, and test a later one with [State.Succeeds].
//
// # What a keyspace holds
//
// The first byte of a key gives the kind of entry: DNS records, a [Plain] value,
// or the [Policy] that says how the keyspace is served. The operator's keyspace
// is the [Directory], which admits all others and binds zones to them.
//
// # Guarantees
//
// Values of these types are immutable and safe for concurrent use. Byte slices
// that they return are shared, and must not be written to. The package does no
// I/O of its own.
//
// Exported names stay compatible, and so do the encodings, which
// docs/reference/formats.md sets out.
package keyspace
