package listen

import (
	"crypto/tls"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"mime"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/connlimit"
)

const (
	httpsPath = "/dns-query"
	mediaType = "application/dns-message"
	// maxHeaderBytes has room for the longest query in a URL.
	maxHeaderBytes = 2 * maxRequest
	// maxRequests bounds the queries in progress on one HTTP/2 or QUIC connection.
	maxRequests = 100
	// writeTimeout is how long a client may take to accept a reply.
	writeTimeout = 10 * time.Second
)

func (s *Server) httpsOn(l *net.TCPListener, config *tls.Config) encrypted {
	mux := http.NewServeMux()
	mux.HandleFunc("GET "+httpsPath, s.serveHTTP)
	mux.HandleFunc("POST "+httpsPath, s.serveHTTP)
	server := &http.Server{
		Handler: mux, TLSConfig: config, ErrorLog: slog.NewLogLogger(s.log.Handler(), slog.LevelDebug),
		ReadTimeout: idleTimeout, IdleTimeout: idleTimeout, WriteTimeout: writeTimeout, MaxHeaderBytes: maxHeaderBytes,
		HTTP2: &http.HTTP2Config{
			MaxConcurrentStreams: maxRequests, MaxReadFrameSize: 16 << 10,
			MaxReceiveBufferPerConnection: 64 << 10, WriteByteTimeout: writeTimeout,
		},
	}
	connlimit.Watch(server)
	return encrypted{HTTPS, addrOf(l.Addr()), func() {
		clients := balancedListener{s.encryptedStreams.Listen(l), &s.balancers}
		if err := server.ServeTLS(clients, "", ""); !errors.Is(err, net.ErrClosed) {
			s.log.Error("DNS over HTTPS has stopped", "addr", l.Addr(), "err", err)
		}
	}, l}
}

func (s *Server) serveHTTP(w http.ResponseWriter, r *http.Request) {
	packet, status := readHTTP(r)
	var reply []byte
	var origin request
	if status == http.StatusOK {
		from, _ := netip.ParseAddrPort(r.RemoteAddr) // net/http wrote it
		reply = s.answer(&origin, HTTPS, packet, unmap(from))
		if len(reply) == 0 {
			status = http.StatusBadRequest
		}
	}
	if status != http.StatusOK {
		http.Error(w, fmt.Sprintf(
			"send a DNS query of at most %d bytes: by POST as %s, or by GET in base64url after ?dns=",
			maxRequest, mediaType), status)
		return
	}
	w.Header().Set("Content-Type", mediaType)
	w.Header().Set("Content-Length", strconv.Itoa(len(reply)))
	w.Header().Set("Cache-Control", cacheControl(reply, origin.private))
	_, _ = w.Write(reply) // a client that has gone needs no answer
}

func readHTTP(r *http.Request) (packet []byte, status int) {
	var err error
	tooLarge := http.StatusRequestEntityTooLarge
	if r.Method == http.MethodPost {
		if t, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); t != mediaType {
			return nil, http.StatusUnsupportedMediaType
		}
		packet, err = io.ReadAll(io.LimitReader(r.Body, maxRequest+1))
	} else {
		packet, err = base64.RawURLEncoding.DecodeString(strings.TrimRight(r.URL.Query().Get("dns"), "="))
		tooLarge = http.StatusRequestURITooLong
	}
	switch {
	case err != nil:
		return nil, http.StatusBadRequest
	case len(packet) > maxRequest:
		return nil, tooLarge
	}
	return packet, http.StatusOK
}

// cacheControl lets no cache keep a reply for longer than any of its records
// (RFC 8484 §5.1), nor at all if it is an error or is signed for one client.
func cacheControl(reply []byte, private bool) string {
	var m dns.Msg
	if m.Unpack(reply) != nil || m.Rcode != dns.RcodeSuccess && m.Rcode != dns.RcodeNameError || m.IsTsig() != nil {
		return "no-store"
	}
	var ttls []uint32
	for _, rr := range slices.Concat(m.Answer, m.Ns, m.Extra) {
		if rr.Header().Rrtype != dns.TypeOPT {
			ttls = append(ttls, rr.Header().Ttl)
		}
	}
	if len(ttls) == 0 {
		return "no-store"
	}
	if private {
		return fmt.Sprint("private, max-age=", slices.Min(ttls))
	}
	return fmt.Sprint("max-age=", slices.Min(ttls))
}
