// Package overlay shares versioned objects over a tree of proxies. It is the
// WACCO protocol (Bethea, 2015), extended with leases, subscriptions and
// updates that commit at the root.
//
// A [Node] is one proxy's part in the protocol, and a deterministic state
// machine: it has no goroutines, sockets, disk or clock. What it shares is
// described by a [Type]. Its caller repeats these steps on one goroutine:
//
//  1. Collect inputs: messages, requests, link events, a finished write.
//  2. Only then read a monotonic clock that runs through suspend, and pass the
//     time to [Node.Advance]. An earlier reading could answer a request under a
//     lease that had ended before the request was made.
//  3. Hand the node its inputs.
//  4. Call [Node.Flush], and carry out the [Output] in the order of its fields.
//  5. Wait for another input, or until [Output.Wake].
//
// A [Link] must deliver messages in order and without gaps until it is
// disconnected. Clocks need not agree, but their rates must be within 1% of
// true time.
//
// Exported names, and the encoding of a [Message], stay compatible. Structs may
// gain fields whose zero values keep today's behaviour.
package overlay
