package main

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net/http"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/home"
	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/internal/apitls"
	"github.com/loko-dns/loko/internal/certfile"
)

// httpClient trusts --ca-file, and the certificate of the home's own proxy if
// that is the server. It is nil if the library's default will do.
func httpClient(c *cli.Context, h home.Home, server string) (_ *http.Client, err error) {
	var trust apitls.Trust
	if path := c.Path("ca-file"); path != "" {
		if trust.Roots, err = certfile.Roots(path); err != nil {
			return nil, usage.Errorf("--ca-file: %w", err)
		}
	}
	if addr, secure := strings.CutPrefix(server, "https://"); secure && c.String("server") == "" {
		path := h.CertFile(server)
		trust.Local = addr
		trust.Owns = func(cert *x509.Certificate) bool { return certfile.Leads(path, cert) }
	} else if trust.Roots == nil {
		return nil, nil
	}
	return trust.Client(), nil
}

func tlsAdvice(err error) string {
	if errors.Is(err, http.ErrSchemeMismatch) {
		return "\nthat proxy's API has no TLS: start its URL with http://, or start it with --api-cert and --api-key"
	}
	failure, ok := errors.AsType[*tls.CertificateVerificationError](err)
	switch {
	case !ok:
		return ""
	case errors.As(failure.Err, new(x509.HostnameError)):
		return "\ngive --server a name or an address that the proxy's certificate covers"
	case errors.As(failure.Err, new(x509.CertificateInvalidError)):
		return "\ncheck this machine's clock, and have the proxy's certificate renewed"
	}
	return "\nif a private CA issued the proxy's certificate, give that CA's with --ca-file or LOKO_CA_FILE"
}
