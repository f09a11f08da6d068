package httpapi

import (
	"time"

	"github.com/loko-dns/loko/keyspace"
)

// Paths of the routes about followed zones. They take and give JSON, and any proxy passes them on to the root.
const (
	// FollowsPath takes a signer's [FollowReport], and answers with its [RetransferOrder]s.
	FollowsPath = "/v1/signer/follows"
	// ResolvingPath takes a zone's name, and answers whether a signer would resolve its ALIAS records.
	ResolvingPath = "/v1/signer/resolving"
	// RetransferPath takes a [RetransferRequest], and answers with a [RetransferResult].
	RetransferPath = "/v1/retransfers"

	// MaxRetransferWait is how long a request waits before it is told to ask again.
	MaxRetransferWait = 10 * time.Second

	// FollowingKey is that of an empty entry, in a zone that some signer is expected to follow.
	FollowingKey = "sfollowing"

	retransferPurpose = "retransfer"
)

// A FollowFault says why a follow fails. Anybody may see it, so it is no text that could name a hidden primary.
type FollowFault string

// The faults.
const (
	PrimaryUnreachable FollowFault = "unreachable"
	TransferFailed     FollowFault = "transfer_failed"
	SerialWentBack     FollowFault = "serial_went_back"
	NotPublished       FollowFault = "not_published"
	// CatalogBroken and CatalogShrank are of a catalog, whose members then stay as they are.
	CatalogBroken FollowFault = "catalog_broken"
	CatalogShrank FollowFault = "catalog_shrank"
	// CatalogClash is of a catalog that lists a zone which the tree has from elsewhere.
	CatalogClash FollowFault = "catalog_clash"
	// CatalogWentBack is SerialWentBack for a catalog, which cannot be transferred on request.
	CatalogWentBack FollowFault = "catalog_went_back"
	// NoFollower is found by the root: no connected signer follows the zone.
	NoFollower FollowFault = "no_signer"

	// Unresolved and NoResolver are of a zone's ALIAS records. A signer gives the second when it ceases to resolve them.
	Unresolved FollowFault = "unresolved"
	NoResolver FollowFault = "no_resolver"
)

// A Follow is how a followed zone stands.
type Follow struct {
	Zone  string      `json:"zone"`
	Fault FollowFault `json:"fault,omitempty"`
	Since time.Time   `json:"since,omitzero"` // the first failure in a row
}

// A FollowReport holds what has changed since a session's last.
type FollowReport struct {
	Session []byte             `json:"session"`
	Follows []Follow           `json:"follows,omitempty"`
	Dropped []string           `json:"dropped,omitempty"` // zones that the signer follows no longer
	Aliases []Follow           `json:"aliases,omitempty"` // zones whose ALIAS records it resolves
	Results []RetransferResult `json:"results,omitempty"`
	// Resolves says whether the signer has a resolver for the zones of every view.
	Resolves *bool `json:"resolves,omitempty"`
}

// A RetransferOrder has a signer take a zone whole from its primary.
type RetransferOrder struct {
	ID   uint64 `json:"id"`
	Zone string `json:"zone"`
}

// A RetransferResult is a signer's word on an order. It is not signed.
type RetransferResult struct {
	ID uint64 `json:"id"`
	// Pending says that there is no result yet, and that the same request is to be sent again.
	Pending  bool     `json:"pending,omitempty"`
	Error    string   `json:"error,omitempty"`
	Version  uint64   `json:"version,omitempty"`
	Serial   uint32   `json:"serial,omitempty"`
	Changed  bool     `json:"changed,omitempty"`
	Warnings []string `json:"warnings,omitempty"`
}

// A RetransferRequest is a key holder's. Its challenge, from [ChallengePath], keeps it from being used again.
type RetransferRequest struct {
	Zone        string `json:"zone"`
	Challenge   []byte `json:"challenge"`
	Attestation []byte `json:"attestation"`
}

// SignRetransfer returns the request for a zone, given its key.
func SignRetransfer(key keyspace.SigningKey, zone string, challenge []byte) RetransferRequest {
	return RetransferRequest{zone, challenge, key.Attest(retransferPurpose, challenge)}
}

// Check verifies that a current working key of the zone signed the request.
func (r RetransferRequest) Check(zone *keyspace.State) error {
	return zone.CheckAttestation(retransferPurpose, r.Challenge, r.Attestation)
}
