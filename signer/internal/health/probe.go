package health

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
)

const maxHeaderBytes = 64 << 10

// A probe tries one address, and contacts no other.
type probe func(context.Context, netip.Addr) error

var defaultPorts = map[string]string{"http": "80", "https": "443", "tcp": ""}

func newProbe(text, name string, skipVerify bool) (probe, error) {
	malformed := fmt.Errorf("probe %q: write it like https://www.example.com/health, http://:8080/ or tcp://:25", text)
	u, err := url.Parse(text)
	if err != nil || u.Opaque != "" || u.User != nil {
		return nil, malformed
	}
	usual, known := defaultPorts[u.Scheme]
	port, err := strconv.ParseUint(cmp.Or(u.Port(), usual), 10, 16)
	if !known || err != nil || port == 0 {
		return nil, malformed
	}
	if u.Hostname() == "" {
		u.Host = strings.TrimSuffix(name, ".") + u.Host
	}
	return func(ctx context.Context, ip netip.Addr) error {
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", netip.AddrPortFrom(ip, uint16(port)).String())
		if err != nil {
			return err
		}
		defer conn.Close()
		if u.Scheme == "tcp" {
			return nil
		}
		return get(ctx, conn, u, skipVerify)
	}, nil
}

// get makes one request on a connection. A bare transport follows no redirect
// and uses no proxy.
func get(ctx context.Context, conn net.Conn, u *url.URL, skipVerify bool) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, u.String(), nil)
	if err != nil {
		return err
	}
	request.Header.Set("User-Agent", "loko-health-check")
	response, err := (&http.Transport{
		DialContext:            func(context.Context, string, string) (net.Conn, error) { return conn, nil },
		TLSClientConfig:        &tls.Config{InsecureSkipVerify: skipVerify},
		DisableKeepAlives:      true,
		MaxResponseHeaderBytes: maxHeaderBytes,
	}).RoundTrip(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode < http.StatusOK || response.StatusCode >= http.StatusBadRequest {
		return fmt.Errorf("HTTP status %d", response.StatusCode)
	}
	return nil
}
