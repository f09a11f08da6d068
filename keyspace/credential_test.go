package keyspace

import (
	"bytes"
	"encoding/hex"
	"errors"
	"testing"
	"time"
)

const goldenCredential = "018a88e3dd7409f195fd52db2d3cba5d72ca6709bf1d94121bf3748801b40f6f5c" +
	"fd1724385aa0c75b64fb78cd602fa1d991fdebf76b13c58ed702eac835e9f618" +
	"0000000077359400" +
	"8139770ea87d175f56a35466c34c7ecccb8d8a91b4ee37a25df60f5b8fc9b3940000000000000001" +
	"3bf2e29d893db2d3691f71c735fe805ecef0d968a27f615b533e706a4da5b013429e1ec7060aa4626a8fc1cfcd84b6e336c71b70a9985cc0e39b59460987d00b" +
	"d3bfc21947441533e48a982162d3153605535fd8a1aae57b4aa9cf116bf473175d38b7e7a2d959d58c8d700ad39d4f60f55a164da2d3b9ad5583508ba2ce2507"

var credentialExpiry = time.Unix(2e9, 0)

func TestCredentialEncoding(t *testing.T) {
	granted := owner.Grant(publicKey(privateKey(9)), credentialExpiry)
	if got := hex.EncodeToString(granted.Bytes()); got != goldenCredential {
		t.Fatalf("the encoding has changed to %s", got)
	}
	encoded := granted.Bytes()
	if parsed, err := ParseCredential(encoded); err != nil || parsed != granted {
		t.Fatalf("parsed %+v, %v", parsed, err)
	}
	for i := range encoded {
		altered := bytes.Clone(encoded)
		altered[i] ^= 1
		if _, err := ParseCredential(altered); err == nil {
			t.Errorf("byte %d can be altered", i)
		}
		if _, err := ParseCredential(encoded[:i]); !errors.Is(err, ErrMalformed) {
			t.Errorf("cut to %d bytes: %v", i, err)
		}
	}
}

func TestCredentialCheck(t *testing.T) {
	key := func(identity, working byte, number uint64) SigningKey {
		return Certify(privateKey(identity), privateKey(working), number)
	}
	_, state := signWith(key(1, 2, 2), Empty(key(1, 2, 2).Keyspace()))
	before := credentialExpiry.Add(-time.Second)
	for name, c := range map[string]struct {
		key   SigningKey
		at    time.Time
		holds bool
	}{
		"current key":      {key(1, 2, 2), before, true},
		"later key":        {key(1, 3, 3), before, true},
		"expired":          {key(1, 2, 2), credentialExpiry, false},
		"retired key":      {key(1, 4, 1), before, false},
		"rival key":        {key(1, 4, 2), before, false},
		"another keyspace": {key(5, 2, 2), before, false},
	} {
		err := c.key.Grant(publicKey(privateKey(9)), credentialExpiry).Check(state, c.at)
		if (err == nil) != c.holds || err != nil && !errors.Is(err, ErrPrivate) {
			t.Errorf("%s: %v", name, err)
		}
	}
}
