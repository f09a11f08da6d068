// Package client reads from and writes to a LOKO proxy, and believes only what
// the owners of the data have signed. It imports no server code.
//
// # Reading
//
// Make one [Client] and share it. [Client.Lookup] reads DNS records, [Client.Get]
// plain entries, and [Client.Read] any spans of a keyspace. Each answer comes with a
// proof, which the client checks, so an absent record is proven absent too.
//
//	c, err := client.New("http://127.0.0.1:8053", client.Options{})
//	if err != nil {
//		return err
//	}
//	defer c.Close()
//	answer, err := c.Lookup(ctx, "www.example.com", dns.TypeA, keyspace.Level{})
//
// The zero [keyspace.Level] is linearizable: the read sees every change that was
// acknowledged before it. Weaker levels let the proxy answer from its own copy.
// [Client.ReadAll] reads several keyspaces at one instant. For a private keyspace,
// give the client a [Keyring].
//
// # Trust
//
// A tree of proxies is known by the ID of its directory. Name it in [Options.Trees],
// or the client trusts the first tree that it meets. The client pins the newest head
// that it has seen of each keyspace, and refuses an older one with [ErrRollback] and
// a contradicting one with [ErrFork]. Use [OpenPins] to keep pins between runs.
//
// # Writing
//
// Package [github.com/loko-dns/loko/signer] makes and submits changes, through a
// Client. To sign them yourself, use package keyspace and [Client.Submit], whose
// errors say whether a change may have taken effect. [Client.Upload] stores the
// blocks of a large value first.
//
// # Several proxies
//
// With [Options.Rebind], the client moves to another proxy when its own is slow or
// down. [Client.Token] and [Client.Follow] pass what one client has seen to another.
// [Client.Audit] compares the heads that all proxies hold, and [Client.Backup] saves
// a verified copy of the whole tree.
//
// Exported names stay compatible. Structs may gain fields whose zero values keep
// today's behaviour.
package client
