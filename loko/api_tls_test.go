package loko_test

import (
	"crypto/tls"
	"errors"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/apitls"
	"github.com/loko-dns/loko/internal/testing/certtest"
	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
)

func withTLS(files certtest.Files) proxytest.Option {
	return func(c *loko.ProxyConfig) { c.APICertFile, c.APIKeyFile = files.Cert, files.Key }
}

func TestClientRebindsOverTLS(t *testing.T) {
	t.Parallel()
	files := certtest.Write(t, t.TempDir(), time.Hour)
	tree := proxytest.New(t)
	first, second := tree.Join(tree.Root, withTLS(files)), tree.Join(tree.Root, withTLS(files))
	client, err := loko.NewClient(first.APIURL(), loko.ClientOptions{Rebind: true, HTTPClient: apitls.Trust{Roots: files.Client.RootCAs}.Client()})
	check(t, err)
	defer client.Close()
	read := func() {
		_, err := client.Directory(t.Context(), keyspace.Level{}, keyspace.AdmissionsSpan())
		check(t, err)
	}
	proxytest.Eventually(t, func() error {
		read()
		if !slices.Contains(client.Proxies(), second.APIURL()) {
			return errors.New("the client has not met the second proxy")
		}
		return nil
	})
	first.Stop()
	read()
}

func TestProxyTrustsItsOwnCertificateAlone(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	files := certtest.Write(t, dir, -time.Hour) // no check but the proxy's own would pass it
	tree := proxytest.New(t)
	p := tree.Join(tree.Root, withTLS(files))
	own, err := p.Proxy.NewClient()
	check(t, err)
	expiry := func() time.Time {
		defer own.Close() // so that each call shakes hands
		_, err := own.Status(t.Context(), false)
		check(t, err)
		conn, err := tls.Dial("tcp", strings.TrimPrefix(p.APIURL(), "https://"), &tls.Config{InsecureSkipVerify: true})
		check(t, err)
		defer conn.Close()
		return conn.ConnectionState().PeerCertificates[0].NotAfter
	}
	old := expiry()
	certtest.Write(t, dir, time.Hour)
	renewed := expiry()
	check(t, os.WriteFile(files.Cert, []byte("half a renewal"), 0o600))
	if kept := expiry(); !renewed.After(old) || !kept.Equal(renewed) {
		t.Errorf("the certificate expired at %v, then %v, then %v", old, renewed, kept)
	}

	p.Stop()
	tree.Join(tree.Root, withTLS(certtest.Write(t, t.TempDir(), time.Hour)), func(c *loko.ProxyConfig) { c.API = strings.TrimPrefix(own.URL(), "https://") })
	if _, err := own.Status(t.Context(), false); !errors.As(err, new(*tls.CertificateVerificationError)) {
		t.Errorf("another certificate at the same address: %v", err)
	}
}

func TestBrowsersMayUseTheCertificatesName(t *testing.T) {
	t.Parallel()
	files := certtest.Write(t, t.TempDir(), time.Hour)
	p := proxytest.New(t, withTLS(files)).Root
	browser := &http.Client{Transport: &http.Transport{TLSClientConfig: files.Client, DisableKeepAlives: true}}
	for host, want := range map[string]int{certtest.Name: http.StatusOK, "other.example": http.StatusForbidden} {
		request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, p.APIURL()+"/v1/tree", nil)
		check(t, err)
		request.Host = host
		response, err := browser.Do(request)
		check(t, err)
		check(t, response.Body.Close())
		if response.StatusCode != want {
			t.Errorf("as %s: status %d, want %d", host, response.StatusCode, want)
		}
	}
}

func TestAdvertisedAPIIsCoveredByTheCertificate(t *testing.T) {
	t.Parallel()
	tree := proxytest.New(t, withTLS(certtest.Write(t, t.TempDir(), time.Hour)), func(c *loko.ProxyConfig) {
		c.API, c.Advertise = "[::1]:0", certtest.Name+":7053"
	})
	own, err := tree.Root.Proxy.NewClient()
	check(t, err)
	defer own.Close()
	status, err := own.Status(t.Context(), false)
	check(t, err)
	if got, want := status.Members[0].API, strings.Replace(own.URL(), "[::1]", certtest.Name, 1); got != want {
		t.Errorf("it advertises %s, want %s", got, want)
	}
}
