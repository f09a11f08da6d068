package overlay

import (
	"crypto/sha256"
	"errors"
	"io"
	"strings"
)

// letters is the Type and Codec of these tests. A state is the letters appended so
// far. While the last is E it is everywhere, and while it is H its host commits.
// While it is R it must be hosted in eu, while it is M a bounded read may miss two
// updates, and J comes only in a transaction. Each B weighs 40 KiB.
type letters struct{}

func (letters) Empty(ID) string { return "" }

func (letters) Describe(s string) Traits {
	return Traits{
		Version: Version{uint64(len(s)), sha256.Sum256([]byte(s))}, Size: int64(len(s) + strings.Count(s, "B")*40<<10),
		Everywhere: strings.HasSuffix(s, "E"), HostCommits: strings.HasSuffix(s, "H"), Joint: strings.HasSuffix(s, "J"),
		Regions: map[bool]string{true: "eu"}[strings.HasSuffix(s, "R")], MaxMissed: map[bool]uint64{true: 2}[strings.HasSuffix(s, "M")],
	}
}

func (letters) Apply(s, u string) (string, error) {
	if u == "" || u[0] == '!' {
		return s, &Refusal{Code: 7, Reason: "not a letter"}
	}
	return s + u[:1], nil
}

func (letters) Identify(u string) (Hash, int64) { return sha256.Sum256([]byte(u)), int64(len(u)) }

func (letters) Succeeds(later, held string) error {
	if !strings.HasPrefix(later, held) {
		return errors.New("another list")
	}
	return nil
}

func (letters) Restored(string) bool                    { return false }
func (letters) Sign(ID, Version, Version) []byte        { return nil }
func (letters) Check(_ []byte, _ ID, _, _ string) error { return nil }

func (letters) Cut(s, question string) ([]byte, error) {
	if question == "all" {
		return nil, errors.New("too much")
	}
	return []byte(s), nil
}

func (letters) Open(_ ID, excerpt []byte) (string, error) {
	if strings.Contains(string(excerpt), "?") {
		return "", errors.New("not a letter")
	}
	return string(excerpt), nil
}

func (l letters) WriteUpdate(w io.Writer, u string) error       { return l.WriteState(w, u) }
func (l letters) ReadUpdate(r io.Reader, id ID) (string, error) { return l.ReadState(r, id) }

func (letters) WriteState(w io.Writer, s string) error {
	_, err := w.Write(append([]byte{byte(len(s))}, s...))
	return err
}

func (letters) ReadState(r io.Reader, _ ID) (string, error) {
	var length [1]byte
	if _, err := io.ReadFull(r, length[:]); err != nil {
		return "", err
	}
	s := make([]byte, length[0])
	_, err := io.ReadFull(r, s)
	return string(s), err
}

func named(name string) (id ID) {
	copy(id[:], name)
	return id
}
