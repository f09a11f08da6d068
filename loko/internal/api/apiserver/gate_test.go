package apiserver

import (
	"errors"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/certfile"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/networks"
	"github.com/loko-dns/loko/internal/testing/certtest"
)

var elsewhere = networks.List{netip.MustParsePrefix("192.0.2.0/24")}

func TestOnlyTheProxysOwnClientPassesUnlisted(t *testing.T) {
	files := certtest.Write(t, t.TempDir(), time.Hour)
	pair, err := certfile.Open(files.Cert, files.Key, nil)
	if err != nil {
		t.Fatal(err)
	}
	for _, certificate := range []*certfile.Pair{nil, pair} {
		l, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		socket := Socket{Listener: l, Certificate: certificate, Gate: new(Gate)}
		socket.Gate.Allow(elsewhere)
		s := New(socket, http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}), slog.New(slog.DiscardHandler))
		go s.Run()
		t.Cleanup(s.Shutdown)
		get := func(client *http.Client) error {
			defer client.CloseIdleConnections()
			response, err := client.Get(socket.URL())
			if err != nil {
				return err
			}
			defer response.Body.Close()
			if response.StatusCode != http.StatusOK {
				return httpapi.ReadError(response)
			}
			return nil
		}
		if err := get(socket.Client()); err != nil {
			t.Errorf("its own client: %v", err)
		}
		other := &http.Client{Transport: &http.Transport{TLSClientConfig: files.Client}}
		if err := get(other); !errors.Is(err, httpapi.ErrNotAllowed) {
			t.Errorf("another client on loopback: %v", err)
		}
	}
}

type listenerAt struct {
	net.Listener
	ip string
}

func (l listenerAt) Addr() net.Addr { return &net.TCPAddr{IP: net.ParseIP(l.ip)} }

func TestAnOpenAPIOffLoopbackIsWarnedOf(t *testing.T) {
	for _, c := range []struct {
		ip     string
		list   networks.List
		warned bool
	}{{"::", nil, true}, {"192.0.2.53", nil, true}, {"::", elsewhere, false}, {"127.0.0.1", nil, false}} {
		var log strings.Builder
		Socket{Listener: listenerAt{ip: c.ip}, Gate: new(Gate)}.Allow(c.list, slog.New(slog.NewTextHandler(&log, nil)))
		if strings.Contains(log.String(), "--api-allow") != c.warned {
			t.Errorf("at %s, for %v, the log is %q", c.ip, c.list, &log)
		}
	}
}
