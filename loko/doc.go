// Package loko runs a LOKO proxy in your program. A [Proxy] is a name server that
// serves owner-signed keyspaces over DNS and HTTP, as one member of a tree of proxies.
// It holds no owner's key.
//
// The first proxy starts a new tree, with the operator's keys:
//
//	keys, err := signer.EnsureKeys("keys")
//	if err != nil {
//		return err
//	}
//	proxy, err := loko.StartProxy(ctx, loko.ProxyConfig{Data: "data", Found: keys.Found})
//	if err != nil {
//		return err
//	}
//	defer proxy.Close()
//	err = proxy.WaitReady(ctx)
//
// Each further proxy sets [ProxyConfig.Join] to an invite instead. After that, its
// data folder is all that a proxy needs to start again. [Restore] fills one from a backup.
//
// [Proxy.NewClient] returns a client that verifies what it reads. Give that to package
// [github.com/loko-dns/loko/signer] to change zones. Package
// [github.com/loko-dns/loko/keyspace] defines the data.
//
// A program that only talks to a proxy should import
// [github.com/loko-dns/loko/loko/client], which brings in no server code. [Client] and
// the names that go with it here are aliases of that package's.
//
// Exported names stay compatible. Structs may gain fields whose zero values
// keep today's behaviour.
package loko
