// Package signer is the owner's side of LOKO: it holds the keys, and turns zone
// files and edits into signed changes.
//
// Open the owner's keys, and make a [Signer] with a client of any proxy:
//
//	keys, err := signer.OpenKeys(dir)
//	if err != nil {
//		return err
//	}
//	s := signer.New(keys, proxy)
//	www := signer.Record{Name: "www.example.com", Type: "A", Data: []string{"192.0.2.2"}}
//	result, err := s.Set(ctx, www)
//
// # What to call
//
//   - A whole zone: [ReadZoneFile], then [Signer.Plan] to look and [Signer.Apply] to change it.
//   - Records: [Signer.Set], [Signer.Add] and [Signer.Delete], or [Signer.Edit] for several names at once.
//   - Answers by subnet, region or weight: [Signer.Steer].
//   - Data other than DNS: [Signer.Put], [Signer.PutFrom] and [Signer.Transact].
//   - DNSSEC: [Signer.StartSigning], and from then on [Signer.Maintain] or [Signer.Run].
//   - Earlier versions: [Signer.Log] and [Signer.Rollback].
//   - Dynamic updates, followed zones and health checks: [Signer.Run].
//   - The tree's members, for its operator: [Signer.Invite], [Signer.Admit] and [Signer.AddRoots].
//
// Where a method takes a ref, that is a keyspace's ID, the origin of a zone
// (anything with a dot), or the name of a plain keyspace.
//
// # How an edit is made
//
// Every edit reads, linearizably, a verified partial tree of what it touches, signs
// the new root, and submits the change. If another change came first, it starts
// again from the new state, so a function that you pass in may be called more than
// once. An edit that would change nothing makes no change: see [Result].
//
// # Keys
//
// An owner needs nothing but the master seed, which [EnsureKeys] makes. To keep that
// offline, make a [WorkingKey] for one keyspace with [Keys.Issue], and [Import] it
// where the edits are made. [Signer.Rotate] retires the earlier ones.
package signer
