package keyspace

import (
	"bytes"
	"errors"
	"testing"
)

func TestAttestation(t *testing.T) {
	identity, message := privateKey(1), []byte("hello")
	first, second := Certify(identity, privateKey(2), 1), Certify(identity, privateKey(3), 2)
	_, state, err := Empty(first.Keyspace()).Sign(second, nil, SignOptions{})
	if err != nil {
		t.Fatal(err)
	}
	signed := second.Attest("test", message)
	if err := state.CheckAttestation("test", message, signed); err != nil {
		t.Fatal(err)
	}
	for name, c := range map[string]struct{ got, want error }{
		"a retired key":    {state.CheckAttestation("test", message, first.Attest("test", message)), ErrRetired},
		"another purpose":  {state.CheckAttestation("tes", []byte("thello"), signed), ErrForged},
		"another message":  {state.CheckAttestation("test", []byte("hellO"), signed), ErrForged},
		"another keyspace": {Empty(publicKey(privateKey(4))).CheckAttestation("test", message, signed), ErrForged},
		"cut short":        {state.CheckAttestation("test", message, signed[1:]), ErrMalformed},
	} {
		if !errors.Is(c.got, c.want) {
			t.Errorf("%s: got %v, want %v", name, c.got, c.want)
		}
	}
	for i := range signed {
		altered := bytes.Clone(signed)
		altered[i] ^= 1
		if state.CheckAttestation("test", message, altered) == nil {
			t.Errorf("byte %d can be altered", i)
		}
		if err := state.CheckAttestation("test", message, signed[:i]); !errors.Is(err, ErrMalformed) {
			t.Errorf("cut to %d bytes: %v", i, err)
		}
	}
}
