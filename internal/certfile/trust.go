package certfile

import (
	"bytes"
	"crypto/x509"
	"encoding/pem"
	"fmt"
)

// Roots reads a PEM file of certificates to trust.
func Roots(path string) (*x509.CertPool, error) {
	text, err := readFile(path)
	if err != nil {
		return nil, err
	}
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM(text) {
		return nil, fmt.Errorf("%s holds no certificate in PEM: name a file with a BEGIN CERTIFICATE line", path)
	}
	return roots, nil
}

// Leads reports whether cert is now the first certificate in a PEM file.
func Leads(path string, cert *x509.Certificate) bool {
	text, _ := readFile(path) // what cannot be read holds none
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		if block.Type == "CERTIFICATE" {
			return bytes.Equal(block.Bytes, cert.Raw)
		}
	}
	return false
}
