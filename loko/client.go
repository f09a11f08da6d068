package loko

import "github.com/loko-dns/loko/loko/client"

// The client's types, as package [client] defines and describes them.
type (
	// Client is [client.Client].
	Client = client.Client
	// ClientOptions is [client.Options].
	ClientOptions = client.Options
	// Status is [client.Status].
	Status = client.Status
	// Peer is [client.Peer].
	Peer = client.Peer
	// KeyspaceStatus is [client.KeyspaceStatus].
	KeyspaceStatus = client.KeyspaceStatus
	// Zone is [client.Zone].
	Zone = client.Zone
	// Answer is [client.Answer].
	Answer = client.Answer
	// Cover is [client.Cover].
	Cover = client.Cover
	// CoverKind is [client.CoverKind].
	CoverKind = client.CoverKind
	// Value is [client.Value].
	Value = client.Value
	// Hop is [client.Hop].
	Hop = client.Hop
	// Entry is [client.Entry].
	Entry = client.Entry
	// Selection is [client.Selection].
	Selection = client.Selection
	// History is [client.History].
	History = client.History
	// HistoryOptions is [client.HistoryOptions].
	HistoryOptions = client.HistoryOptions
	// Revision is [client.Revision].
	Revision = client.Revision
	// Keyring is [client.Keyring].
	Keyring = client.Keyring
	// Pins is [client.Pins].
	Pins = client.Pins
	// Audit is [client.Audit].
	Audit = client.Audit
	// Lag is [client.Lag].
	Lag = client.Lag
	// Unreachable is [client.Unreachable].
	Unreachable = client.Unreachable
	// LostBranch is [client.LostBranch].
	LostBranch = client.LostBranch
	// Fork is [client.Fork].
	Fork = client.Fork
	// ForkError is [client.ForkError].
	ForkError = client.ForkError
	// BackupResult is [client.BackupResult].
	BackupResult = client.BackupResult
)

// The errors of a [Client]. They are the same values as in package [client].
var (
	ErrUnreachable   = client.ErrUnreachable
	ErrNotReady      = client.ErrNotReady
	ErrUntrusted     = client.ErrUntrusted
	ErrUnverified    = client.ErrUnverified
	ErrRollback      = client.ErrRollback
	ErrFork          = client.ErrFork
	ErrEmpty         = client.ErrEmpty
	ErrNoZone        = client.ErrNoZone
	ErrNoKeyspace    = client.ErrNoKeyspace
	ErrLinkLoop      = client.ErrLinkLoop
	ErrBlocksMissing = client.ErrBlocksMissing
)

// The kinds of [Cover].
const (
	CoverDelegation = client.CoverDelegation
	CoverDNAME      = client.CoverDNAME
	CoverWildcard   = client.CoverWildcard
)

// MaxLinks is [client.MaxLinks].
const MaxLinks = client.MaxLinks

// NewClient is [client.New].
func NewClient(serverURL string, o ClientOptions) (*Client, error) { return client.New(serverURL, o) }

// NewPins is [client.NewPins].
func NewPins() *Pins { return client.NewPins() }

// OpenPins is [client.OpenPins].
func OpenPins(dir string) *Pins { return client.OpenPins(dir) }
