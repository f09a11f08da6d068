package presence

import (
	"cmp"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"errors"
	"net"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/roster"
)

const (
	// noticeContext keeps a notice's signature from standing for anything else.
	noticeContext  = "loko-notice-1\x00"
	maxNoticeBytes = 16 << 10
)

// A runID names one run of a proxy, from its start to its exit.
type runID uint64

// A standing says whether a run acts for its proxy.
type standing uint8

const (
	aside standing = iota
	starting
	active
)

// Progress says how much a lone root has committed, and is zero for any other proxy.
// If only one of two copies has taken changes since they parted, it has the greater.
type Progress struct {
	// Directory is the directory's version, and Changes the sum of the data keyspaces' versions.
	Directory uint64 `json:"directory"`
	Changes   uint64 `json:"changes"`
}

// A claim is what a run says of itself.
type claim struct {
	Proxy    keyspace.ID `json:"proxy"`
	Run      runID       `json:"run"`
	Sequence uint64      `json:"sequence"`
	Standing standing    `json:"standing"`
	Progress Progress    `json:"progress,omitzero"`
	// Started only breaks ties between twins.
	Started int64 `json:"started_ns"`
	roster.Addresses
	// Source is the IP address that a member saw it call from. It tells apart twins
	// that advertise one address.
	Source string `json:"source,omitempty"`
	// Seen lists the proxy's other runs that it has heard of.
	Seen []runID `json:"seen,omitempty"`
	// Cloned says that it has a twin, and Yielded that it was active until just now.
	Cloned  bool `json:"cloned,omitempty"`
	Yielded bool `json:"yielded,omitempty"`
}

// A notice is a claim, with its signature and then its JSON in signed.
type notice struct {
	claim
	signed []byte
	hash   uint64
	// heard is when it came, by the monotonic clock. It is zero for one from the disk.
	heard time.Duration
}

func newNotice(c claim, signed []byte) notice {
	sum := sha256.Sum256(signed)
	return notice{claim: c, signed: signed, hash: binary.BigEndian.Uint64(sum[:])}
}

func signedBytes(tree keyspace.ID, body []byte) []byte {
	return slices.Concat([]byte(noticeContext), tree[:], body)
}

func (c claim) sign(tree keyspace.ID, key ed25519.PrivateKey) notice {
	body, _ := json.Marshal(c) // strings and numbers always encode
	return newNotice(c, append(ed25519.Sign(key, signedBytes(tree, body)), body...))
}

// parseNotice does not check the signature.
func parseNotice(signed []byte) (notice, error) {
	if len(signed) < ed25519.SignatureSize || len(signed) > maxNoticeBytes {
		return notice{}, errors.New("a notice of an impossible size")
	}
	var c claim
	if err := json.Unmarshal(signed[ed25519.SignatureSize:], &c); err != nil {
		return notice{}, err
	}
	if _, _, err := net.SplitHostPort(c.Overlay); err != nil {
		return notice{}, err
	}
	text := c.Overlay + c.API + c.Source + strings.Join(c.DNS, "")
	if strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsPrint(r) }) {
		return notice{}, errors.New("a notice with an unprintable address")
	}
	return newNotice(c, signed), nil
}

func (n notice) signedBy(tree keyspace.ID, key ed25519.PublicKey) bool {
	signature, body := n.signed[:ed25519.SignatureSize], n.signed[ed25519.SignatureSize:]
	return len(key) == ed25519.PublicKeySize && ed25519.Verify(key, signedBytes(tree, body), signature)
}

// fresh reports whether a twin that signed n is taken to be running still.
func (n notice) fresh(now time.Duration) bool { return n.heard != 0 && now-n.heard < twinSilence }

// byRank puts first the twin that is to act: the root with more changes, or else
// one that acts already, or else the older.
func byRank(a, b notice) int {
	standings := cmp.Compare(b.Standing, a.Standing)
	if !a.standsAsRoot() || !b.standsAsRoot() {
		a.Progress, b.Progress = Progress{}, Progress{}
	}
	return cmp.Or(
		cmp.Compare(b.Progress.Directory, a.Progress.Directory),
		cmp.Compare(b.Progress.Changes, a.Progress.Changes),
		standings,
		cmp.Compare(a.Started, b.Started),
		cmp.Compare(a.Run, b.Run),
	)
}

func (c claim) standsAsRoot() bool { return c.Standing != aside && c.Progress != Progress{} }

// latestFirst orders the notices of one proxy.
func latestFirst(a, b notice) int {
	return cmp.Or(cmp.Compare(b.Sequence, a.Sequence), cmp.Compare(b.hash, a.hash))
}
