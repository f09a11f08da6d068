// Package overlay shares versioned objects over a tree of proxies. It is the
// WACCO protocol (Bethea, 2015), extended with leases, subscriptions, updates
// that commit at the root, and the healing of forks.
//
// # Using a node
//
// A [Node] is one proxy's part in the protocol, and a deterministic state
// machine: it has no goroutines, sockets, disk or clock. What it shares is
// described by a [Type]. Make one with [New], give it what its disk holds with
// [Node.Restore], and call [Node.Lead] at the root or [Node.Attach] elsewhere.
// Then repeat these steps on one goroutine:
//
//  1. Collect inputs: messages, requests, link events, a finished write.
//  2. Only then read a monotonic clock that runs through suspend and is not
//     slewed, and pass the time to [Node.Advance]. An earlier reading could
//     answer a request under a lease that had ended before the request was made.
//  3. Hand the node its inputs.
//  4. Call [Node.Flush], and carry out the [Output] in the order of its fields.
//  5. Wait for another input, or until [Output.Wake].
//
// In code:
//
//	n.Advance(now())
//	n.Receive(link, message)
//	n.Read(overlay.Read{Request: 1, Object: id, Level: overlay.Fresh})
//	out := n.Flush() // publish, reply, send, and write out.Writes; then n.Written(err)
//
// A [Link] must deliver messages in order and without gaps until it is
// disconnected. A large update would hold up renewals there, so bring it ahead of
// time to the children that [Node.Awaited] lists, and send only its name.
//
// Clocks need not agree, but their rates must be within 1% of true time.
// examples/trajectory is a whole program.
//
// # Terms
//
// The root orders updates and has every object on its disk. Each object also has
// one host, at first the root, whose copy answers [Linearizable] and [Cluster]
// reads. Every other proxy knows only which neighbour is toward the host.
//
// A session is a child's stay under a parent. A lease is the parent's promise
// that, until it ends, no update which is pushed to the child is acknowledged
// without it. A subscriber is pushed every update of an object, and so answers
// [Fresh] reads by itself while its lease lasts. An object that is
// [Traits.Everywhere] has every proxy as a subscriber.
//
// A child that lets its lease run out while an update waits for it is put on
// [Probation], if the caller has named it with [Node.Identify].
//
// A delta takes a neighbour from the version that it has to ours: no data if they
// are the same, the updates between if the log has them, or else a whole state.
//
// # Invariants
//
//  1. One history. The root commits an update only on top of its last one, and
//     shows it to nobody until it is on its disk. Only an object with
//     [Traits.HostCommits] is ordered elsewhere: at its host, with the host's
//     parent in place of the root's disk.
//  2. Acknowledged means everywhere. The writer is answered once each subscriber
//     has saved the update, or its lease has run out.
//  3. Leases nest. A child's never outlasts its parent's, and is given only once
//     the child has caught up. A new root waits out those of the last, and commits
//     nothing while that one may still run.
//  4. One host. Hosting rests on the leases from the root down. If one of them
//     ends, the root takes the object back. The proxies between root and host
//     are always subscribers.
//  5. No proxy goes back. A state is shown only once it is on that proxy's disk,
//     and an evicted copy leaves a floor. An excerpt is not saved: it is of a
//     settled version, and a copy that it outruns is neither saved nor shown.
//     The one exception is a change of branch, which is reported as a [Fork].
//  6. Few polls. At most eight are in flight for an object at each proxy, a sixth of
//     a round trip apart, and all reads that come meanwhile wait for one of them or
//     for the next. If a poll's readers go, it is sent again with a weaker need, which
//     ends it at every hop. The first reader of a poll to the host is given that
//     poll's answer, as the [Cluster] reads that share it rely on that.
//  7. No leap of faith. With an [Arbiter], a later state is taken only if the
//     steps between show its descent. If nobody has them, that is reported.
//
// # Messages
//
// Every message bears a Lamport [Stamp]. Below, ↑ is from child to parent, ↓ from
// parent to child, and ↕ toward the host or back. One that comes out of turn ends
// the link.
//
// Sessions and leases:
//
//	↑ attach       asks for a session, and lists the copies that must be kept current
//	↓ renewal      opens the session, or grants a lease; names the path from the root
//	↑ heartbeat    asks for a lease, six times within one
//	↓ reset        the lease has lapsed, or a trial on probation has: attach again
//	↓ void         revokes the lease, since the parent has begun a new session itself
//	↑ release      ends the session: nobody below relies on the lease any more
//	↕ regions      the sender's region and, from a child, those of its subtree
//	↕ probation    a proxy is to get no lease, or may again; every node passes it on (revision 4)
//
// Reads:
//
//	↕ poll         what the waiting reads need, the version held, and their number
//	↕ extraPoll    the same, while earlier polls are in flight (revision 5)
//	↕ pollDeclined ends an extraPoll whose reply would be large (revision 5)
//	↕ pollReply    a delta, how old it may be, whether the host vouches for it, and which way it came (revision 5)
//	↑ excerptRequest a question about an object that the child does not hold (revision 5)
//	↓ excerptReply   the part of a settled state that answers it, and the size of the whole; or a small state
//
// Updates:
//
//	↕ submit       an update on its way to be ordered; with none, asks who the host is
//	↕ outcome      the answer to that, or the failure of a join or an excerptRequest
//	↓ push         committed updates, and whether the object is everywhere
//	↑ confirm      a push, a bunch or a void has reached the whole subtree
//	↑ backup       an update that a host has ordered, on its way to the root
//	↓ backedUp     the host's parent has it on disk
//	↑ join         a transaction, a read of several objects, or a wait for all pushes
//	↓ joined       its success, with a delta for each object that was read
//
// Subscriptions:
//
//	↑ subscribe    asks to be pushed an object's updates
//	↓ subscribed   grants that, with a delta, or refuses it
//	↑ unsubscribe  ends it
//	↑ trail        asks for updates in batches, within [Traits.MaxMissed], or ends that
//	↓ bunch        one batch, and whether more will come
//
// Migration:
//
//	↕ offer        the host offers the object to a neighbour
//	↕ offerReply   accepts, with the version held, or refuses
//	↕ handover     the neighbour is the host now
//	↑ hostLost     the host below has no lease: the root is to take over
//
// Recovery and forks:
//
//	↑ claim        the versions that a proxy holds, which a restored root may lack
//	↓ wanted       the root asks for what follows its own
//	↑ found        a delta for it
//	↑ appeal       a copy may be on a lost branch: the root is to rule
//	↓ ruling       the root's state and its signature, or "not yet"
//	↑ resync       asks for the pushes that were skipped meanwhile
//	↑ forked       tells the root that a proxy has left a branch
//	↓ recheck      some copy below may be on another branch, or ahead: appeal or claim if yours is
//
// Revision 2 added regions, join, joined, trail and bunch, and revision 3 the last
// five. Revision 4 lets a large pollReply or joined come late. See [Node.ExtendTo].
//
// # One read
//
// Root A has the child B, which has the child C. A hosts x, and C is asked for a
// linearizable read of it.
//
//  1. C pauses the read, and sends B a poll with the version that it holds.
//  2. More reads come to C. They arrived after the poll left, so they wait for the
//     next. At level Cluster they would share this one. If C holds a copy, the next
//     leaves after a sixth of the time that polls take, with no wait for the reply.
//  3. B pauses the poll like a read of its own, and polls A.
//  4. A answers with a delta from B's version, and the stamp at which it held that.
//  5. B saves the delta, and answers its readers and C, each from its own version.
//  6. C saves its delta, answers the first read, and polls once for all the others.
//
// # One update
//
// B and C subscribe to x, and C is given an update.
//
//  1. It goes up as submit, to the root, wherever the host is.
//  2. A applies it to its last state, and asks for a write. Updates that come
//     during one write share the next.
//  3. Once that is synced, A commits the update and pushes it. B passes the push on
//     before it saves its own copy, so all disks work at once.
//  4. C saves, shows the new state, and confirms. B confirms once it has done the
//     same and has heard from C, or C's lease has run out.
//  5. A sends the outcome back along the way that the update came.
//
// # One migration
//
// Most reads of x reach A in B's polls, each of which says how many it stands for.
//
//  1. When B's share passes [Migration.Threshold], by a lead that is clear or has
//     lasted, A sends an offer.
//  2. B accepts if it holds a lease and has room, and names its version.
//  3. A subscribes B, sends a handover with the delta, and from then on polls B.
//     A poll that crosses the handover is dropped: its sender is the host now.
//  4. B answers as the host. If the reads come from C, it offers x on in turn.
//
// # Parts
//
// A node is a core, with the time, the neighbours, the replicas and the output,
// and a part for each job above, which names the other parts that it uses. A
// handler records what has happened and marks the replica. Flush then has each part
// review the marked ones, in a fixed order.
//
// Exported names, and the encoding of a [Message], stay compatible. Structs may
// gain fields whose zero values keep today's behaviour.
package overlay
