package query

import (
	"context"
	"errors"
	"fmt"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dns/authority/wire"
	"github.com/loko-dns/loko/internal/dns/transfer"
	"github.com/loko-dns/loko/internal/dnsdata/serial"
	"github.com/loko-dns/loko/signer/internal/exchange"
	"github.com/loko-dns/loko/signer/internal/update"
)

// transfer sends all messages but the last. The signer keeps one version of a zone,
// so an IXFR that is behind gets all of it (RFC 1995 §4).
func (s *Server) transfer(ctx context.Context, a *answer, send exchange.Send) error {
	if err := s.permitTransfer(ctx, a); err != nil {
		return err
	}
	held := transfer.ClientSOA(a.Wire)
	incremental := a.query.Type == dns.TypeIXFR
	switch {
	case incremental && held == nil:
		return update.Refuse(dns.RcodeFormatError, "an IXFR needs the client's SOA")
	case !incremental && !a.Series:
		return update.Refuse(dns.RcodeNotImplemented, "an AXFR needs TCP")
	}
	state, err := s.read(ctx, a)
	if err != nil {
		return err
	}
	z, ok := transfer.Open(string(a.query.Name), state.Tree())
	if !ok {
		return errors.New("the zone has no SOA")
	}
	// The SOA alone also sends a client that is behind to TCP (RFC 1995 §2).
	if incremental && (!a.Series || !serial.After(z.Serial, held.Serial)) {
		a.response.Authoritative = true
		a.response.Add(wire.Answer, z.SOA.Owner, z.SOA.Set)
		return nil
	}
	defer s.transfers.Add(-1)
	if s.transfers.Add(1) > maxTransfers {
		return fmt.Errorf("%d transfers are in progress", maxTransfers)
	}
	_, err = transfer.Write(&a.response, z.All(), func() error { return send(a.message()) })
	return err
}

func (s *Server) permitTransfer(ctx context.Context, a *answer) error {
	var client transfer.Client
	if !a.Relayed {
		client.Addr = a.From.Addr().Unmap()
	}
	if a.Signature != nil {
		client.Key = a.Signature.KeyName()
	}
	if a.Transfers.Allows(string(a.query.Name), client) {
		return nil
	}
	granted, err := s.hasGrant(ctx, a)
	if err == nil && !granted {
		return update.Refuse(dns.RcodeRefused, "a transfer needs a TSIG key that may update the zone, "+
			"or an allow-transfer rule at the signer")
	}
	return err
}
