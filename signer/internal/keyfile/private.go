// Package keyfile reads the DNSSEC keys that other signers write.
package keyfile

import (
	"crypto"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/charset"
)

// maxKeys is far more than a zone has, since Knot keeps all zones' keys in one folder.
const maxKeys = 100_000

const formatField = "private-key-format:"

// A Private is a private key whose DNSKEY is not known yet: Knot's files do not even name an algorithm.
type Private struct {
	Path   string
	signer crypto.Signer // if it was in PEM
	fields string        // if it was in the format of BIND and PowerDNS, which lacks the public half
}

// ReadPrivate reads files of one or more keys each. Any of BIND's names for a key stands for its .private file.
func ReadPrivate(paths []string) (keys []Private, _ error) {
	read := map[string]bool{}
	for _, given := range paths {
		path := privatePath(given)
		if read[path] {
			continue
		}
		read[path] = true
		text, err := charset.ReadSecrets(path, "key file")
		if err != nil {
			return nil, unreadable(path, err)
		}
		found, err := ParsePrivate(text)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		for _, key := range found {
			key.Path = path
			keys = append(keys, key)
		}
		if len(keys) > maxKeys {
			return nil, fmt.Errorf("the files hold over %d keys: give just those of the zone", maxKeys)
		}
	}
	return keys, nil
}

func privatePath(path string) string {
	stem := path
	if ext := filepath.Ext(path); ext == ".key" || ext == ".state" {
		stem = strings.TrimSuffix(path, ext)
	}
	if _, err := os.Stat(stem + ".private"); err == nil {
		return stem + ".private"
	}
	return path
}

func unreadable(path string, cause error) error {
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return fmt.Errorf("%s is a folder: give the key files in it", path)
	}
	if errors.Is(cause, fs.ErrNotExist) || errors.Is(cause, fs.ErrPermission) {
		return fmt.Errorf("%.200s: %w", path, cause)
	}
	return cause
}

// ParsePrivate reads the keys in a file's text. Its errors quote none of that.
func ParsePrivate(text string) ([]Private, error) {
	var lines []string
	for line := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == '\n' || r == '\r' }) {
		lines = append(lines, strings.Join(strings.Fields(line), " "))
	}
	text = strings.Join(lines, "\n") + "\n"
	switch {
	case strings.Contains(text, "-----BEGIN "):
		return parsePEM([]byte(text))
	case slices.ContainsFunc(lines, startsKey):
		return parseFields(lines)
	case strings.Contains(text, "DNSKEY"):
		return nil, errors.New("it holds a public key: give the private one, which for BIND ends in .private")
	}
	return nil, errors.New("it holds no private key: give BIND's .private files, Knot's .pem files, " +
		"or what `pdnsutil export-zone-key` prints")
}

func parsePEM(text []byte) (keys []Private, _ error) {
	blocks := strings.Count(string(text), "-----BEGIN ")
	for range blocks {
		var block *pem.Block
		if block, text = pem.Decode(text); block == nil {
			return nil, errors.New("a key in it is damaged or cut short: copy the file again")
		}
		if !strings.HasSuffix(block.Type, "PRIVATE KEY") {
			continue
		}
		if strings.Contains(block.Type+block.Headers["Proc-Type"], "ENCRYPTED") {
			return nil, errors.New("its key is encrypted: decrypt it first, as with `openssl pkey`")
		}
		signer, ok := parseDER(block.Bytes)
		if !ok {
			return nil, errors.New("a key in it is damaged, or is not RSA, ECDSA P-256 or P-384, or Ed25519")
		}
		keys = append(keys, Private{signer: signer})
	}
	if keys == nil {
		return nil, errors.New("it holds no private key, only other things in PEM")
	}
	return keys, nil
}

func parseDER(der []byte) (crypto.Signer, bool) {
	if key, err := x509.ParsePKCS8PrivateKey(der); err == nil {
		signer, ok := key.(crypto.Signer)
		return signer, ok
	}
	if key, err := x509.ParsePKCS1PrivateKey(der); err == nil {
		return key, true
	}
	key, err := x509.ParseECPrivateKey(der)
	return key, err == nil
}

func startsKey(line string) bool { return strings.HasPrefix(strings.ToLower(line), formatField) }

// parseFields keeps just what miekg/dns needs, since that knows only two versions of the format.
func parseFields(lines []string) (keys []Private, _ error) {
	var all []map[string]string
	for _, line := range lines {
		if startsKey(line) {
			all = append(all, map[string]string{})
		} else if name, value, ok := strings.Cut(line, ":"); ok && all != nil {
			all[len(all)-1][strings.ToLower(name)], _, _ = strings.Cut(strings.TrimSpace(value), " ")
		}
	}
	for _, fields := range all {
		needed := []string{"algorithm", "privatekey"}
		if fields["modulus"] != "" {
			needed = []string{"algorithm", "privateexponent", "prime1", "prime2"}
		}
		text := formatField + " v1.3\n"
		for _, name := range needed {
			if fields[name] == "" && fields["label"] != "" {
				return nil, errors.New("its key is kept in a hardware module: move with `loko dnssec peer add` instead")
			} else if fields[name] == "" {
				return nil, fmt.Errorf("a key in it has no %s field: copy the file again", name)
			}
			text += name + ": " + fields[name] + "\n"
		}
		keys = append(keys, Private{fields: text})
	}
	return keys, nil
}

// Match returns the record whose private half this is, or nil. Only a signature that verifies shows that.
func (p Private) Match(records []*dns.DNSKEY) (*dns.DNSKEY, crypto.Signer) {
	for _, record := range records {
		if signer := p.signerFor(record); signer != nil && signsAs(signer, record) {
			return record, signer
		}
	}
	return nil, nil
}

func (p Private) signerFor(record *dns.DNSKEY) crypto.Signer {
	if p.signer != nil {
		return p.signer
	}
	if !strings.Contains(p.fields, fmt.Sprintf("\nalgorithm: %d\n", record.Algorithm)) {
		return nil
	}
	private, err := record.NewPrivateKey(p.fields)
	if err != nil {
		return nil
	}
	// The round trip checks the key's numbers, and is how it will be stored.
	der, err := x509.MarshalPKCS8PrivateKey(private)
	if err != nil {
		return nil
	}
	if signer, ok := parseDER(der); ok {
		return signer
	}
	return nil
}

func signsAs(signer crypto.Signer, record *dns.DNSKEY) bool {
	sample := []dns.RR{record}
	signature := &dns.RRSIG{Algorithm: record.Algorithm, KeyTag: record.KeyTag(), SignerName: record.Hdr.Name}
	return signature.Sign(signer, sample) == nil && signature.Verify(record, sample) == nil
}
