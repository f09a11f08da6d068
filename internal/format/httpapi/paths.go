package httpapi

import (
	"fmt"
	"strings"

	"github.com/loko-dns/loko/keyspace"
)

// Paths of routes.
const (
	TreePath    = "/v1/tree"
	StatusPath  = "/v1/status"
	ChangesPath = "/v1/changes"
	// TransactionsPath takes changes one after another, and answers with [Versions].
	TransactionsPath = "/v1/transactions"
	// HeadsPath gives the head of every copy that a proxy holds, unless it is private.
	HeadsPath = "/v1/heads"
	// ReferralPath lists the proxies that a client may use.
	ReferralPath = "/v1/referral"
	// SnapshotRoute is [SnapshotPath] without its query.
	SnapshotRoute = "/v1/snapshot"
	// LargePath is followed by the path of a request for blocks.
	LargePath = "/v1/large/"
	// KeyspacesPath is followed by a keyspace's ID, and what is asked of it.
	KeyspacesPath = "/v1/keyspaces/"
)

// ProofPath returns the path and query that ask for a proof.
func ProofPath(id keyspace.ID, level keyspace.Level) string {
	return KeyspacesPath + id.String() + "/proof?level=" + level.String()
}

// OnlyHeld is added to a [ProofPath] at the level local, to keep the proxy from fetching a
// keyspace of which it holds no copy. That one reads as if it had never been written.
const OnlyHeld = "&held=true"

// WithDirectory, added to a [ProofPath], has the proxy read the directory first,
// and give its history in [DirectoryHeader]. A client that holds that version
// is spared a request.
const (
	WithDirectory   = "&directory=true"
	DirectoryHeader = "Loko-Directory"
)

// HistoryPath asks for a proof and the revisions that led to it: those after a
// version, and of these only the last few, unless last is zero.
func HistoryPath(id keyspace.ID, level keyspace.Level, after, last uint64) string {
	return fmt.Sprintf("%s%s/history?level=%s&after=%d&last=%d", KeyspacesPath, id, level, after, last)
}

// ChainPath asks for a keyspace's heads, from the newest back to a version.
func ChainPath(id keyspace.ID, level keyspace.Level, from uint64) string {
	return fmt.Sprintf("%s%s/heads?level=%s&from=%d", KeyspacesPath, id, level, from)
}

// SettlePath asks to wait until a keyspace's changes are on every subscriber.
func SettlePath(id keyspace.ID) string { return KeyspacesPath + id.String() + "/settle" }

// LineagePath asks for a keyspace's chain of heads: back to a version if the
// proxy's reach so far, and in any case up to so many.
func LineagePath(id keyspace.ID, level keyspace.Level, from, atLeast uint64) string {
	return fmt.Sprintf("%s%s/lineage?level=%s&from=%d&least=%d", KeyspacesPath, id, level, from, atLeast)
}

// SnapshotPath returns the path and query that ask for proofs of several keyspaces
// at one instant. The body has a section of spans for each, and the answer a
// section with each proof.
func SnapshotPath(ids []keyspace.ID) string {
	names := make([]string, len(ids))
	for i, id := range ids {
		names[i] = id.String()
	}
	return SnapshotRoute + "?keyspaces=" + strings.Join(names, ",")
}

// ClientHeader marks a request as not made by a web page: browsers let no page
// set a header that starts with "Sec-".
const ClientHeader = "Sec-Loko-Client"

// WithheldHeader is set on a history that stops short of versions that were private.
const WithheldHeader = "Loko-Withheld"

// BinaryType is the media type of spans, proofs and changes.
const BinaryType = "application/octet-stream"
