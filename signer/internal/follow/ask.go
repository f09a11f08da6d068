package follow

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/message"
	"github.com/loko-dns/loko/internal/dnsdata/tsig"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/exchange"
)

const (
	maxSilence      = 20 * time.Second
	maxTransferTime = time.Hour
	maxTransferSize = keyspace.MaxChangeSize
	// maxConnections spares a primary of which many zones are followed.
	maxConnections = 8
)

// ask sends a query over TCP or TLS, and gives take each reply until it has enough.
// [dns.Transfer] would not do: it cannot be cancelled, and it compares serials
// as plain numbers.
func (f *Follower) ask(ctx context.Context, query *dns.Msg, take func(*dns.Msg) (done bool, err error)) error {
	select {
	case f.connections <- struct{}{}:
		defer func() { <-f.connections }()
	case <-ctx.Done():
		return ctx.Err()
	}
	ctx, cancel := context.WithTimeout(ctx, maxTransferTime)
	defer cancel()
	conn, err := f.primary.dial(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()
	context.AfterFunc(ctx, func() { conn.Close() })

	wire, mac, err := f.pack(query)
	if err == nil {
		err = exchange.Write(conn, wire)
	}
	signatures := &verifier{Keyring: f.keys, mac: mac}
	for size, done := 0, false; err == nil && !done; size += len(wire) {
		if size > maxTransferSize {
			return fmt.Errorf("it sent more than %d MiB", maxTransferSize>>20)
		}
		if err = conn.SetReadDeadline(time.Now().Add(maxSilence)); err == nil {
			wire, err = exchange.Read(conn)
		}
		if err != nil && size == 0 {
			return fault{httpapi.PrimaryUnreachable, fmt.Errorf("it gave no reply: %w", err)}
		} else if err != nil {
			return fmt.Errorf("its reply broke off: %w", err)
		}
		var m *dns.Msg
		if m, err = parseReply(wire, query); err != nil {
			return err
		}
		if f.key.Name != "" {
			if err = signatures.next(m, wire); err != nil {
				return err
			}
		}
		done, err = take(m)
	}
	return cmp.Or(err, signatures.end())
}

func (f *Follower) pack(query *dns.Msg) (wire []byte, mac string, err error) {
	if f.key.Name == "" {
		wire, err = query.Pack()
		return wire, "", err
	}
	query.SetTsig(f.key.Name, f.key.Algorithm, tsig.Fudge, time.Now().Unix())
	return dns.TsigGenerateWithProvider(query, f.keys, "", false)
}

func parseReply(wire []byte, query *dns.Msg) (*dns.Msg, error) {
	m, err := message.Parse(wire)
	rcode := m.Rcode
	if t := m.IsTsig(); t != nil && t.Error != 0 {
		rcode = int(t.Error)
	}
	switch {
	case rcode != dns.RcodeSuccess:
		return nil, fmt.Errorf("it answered %s: check that it has the zone, "+
			"and allows transfers to this address and key", dns.RcodeToString[rcode])
	case err != nil:
		return nil, fmt.Errorf("its reply is malformed: %w", err)
	case !m.Response || m.Id != query.Id:
		return nil, errors.New("its reply is to another query")
	}
	return m, nil
}
