package httpapi

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/loko-dns/loko/keyspace"
)

const (
	// CredentialHeader carries a credential, and its reader's signature on the request.
	CredentialHeader = "Loko-Credential"

	requestContext = "loko read request\x00"
	// replayWindow is how far from the proxy's clock a request may have been signed.
	replayWindow = time.Minute
)

// SignRequest returns the [CredentialHeader] of a request. The target is its
// path, from /v1/ on, and its query.
func SignRequest(
	c keyspace.Credential, reader ed25519.PrivateKey, at time.Time, method, target string, body []byte,
) string {
	claim := binary.BigEndian.AppendUint64(c.Bytes(), uint64(at.Unix()))
	digest := sha256.Sum256(body)
	signature := ed25519.Sign(reader, requestMessage(claim, digest[:], method, target))
	return base64.RawURLEncoding.EncodeToString(append(claim, signature...))
}

// requestMessage is what a reader signs. A claim is a credential and a time.
func requestMessage(claim, bodyDigest []byte, method, target string) []byte {
	return fmt.Appendf(nil, "%s%s%s%s %s", requestContext, claim, bodyDigest, method, target)
}

// VerifyRequest returns the credential in one [CredentialHeader], if its reader
// signed this request at about the time when it arrived.
func VerifyRequest(r *http.Request, text string, bodyDigest []byte, arrived time.Time) (keyspace.Credential, error) {
	refuse := func(reason string) (keyspace.Credential, error) {
		return keyspace.Credential{}, fmt.Errorf("%w, and %s", keyspace.ErrPrivate, reason)
	}
	const timeSize = 8
	header, err := base64.RawURLEncoding.DecodeString(strings.TrimSpace(text))
	if err != nil || len(header) < timeSize+ed25519.SignatureSize {
		return refuse("the " + CredentialHeader + " header is damaged")
	}
	claim, signature := header[:len(header)-ed25519.SignatureSize], header[len(header)-ed25519.SignatureSize:]
	credential, err := parseCredential(claim[:len(claim)-timeSize])
	if err != nil {
		return refuse("the credential is not valid: " + err.Error())
	}
	message := requestMessage(claim, bodyDigest, r.Method, r.URL.RequestURI())
	if !ed25519.Verify(credential.Reader[:], message, signature) {
		return refuse("the credential's reader did not sign this request")
	}
	signed := time.Unix(int64(binary.BigEndian.Uint64(claim[len(claim)-timeSize:])), 0)
	if arrived.Sub(signed).Abs() > replayWindow {
		return refuse(fmt.Sprintf("the request is dated %s, but the proxy's time is %s: check the clocks",
			signed.UTC().Format(time.RFC3339), arrived.UTC().Format(time.RFC3339)))
	}
	return credential, nil
}

// IsEditors reports whether a credential is one that nobody has signed. It only names its
// reader, which must be an editor of the keyspace.
func IsEditors(c keyspace.Credential) bool { return c.Signer == keyspace.Certificate{} }

func parseCredential(encoded []byte) (keyspace.Credential, error) {
	var unsigned keyspace.Credential
	if len(encoded) > len(unsigned.Keyspace) {
		copy(unsigned.Keyspace[:], encoded[1:])
		copy(unsigned.Reader[:], encoded[1+len(unsigned.Keyspace):])
	}
	if bytes.Equal(encoded, unsigned.Bytes()) {
		return unsigned, nil
	}
	return keyspace.ParseCredential(encoded)
}
