package proxy

import (
	"context"
	"encoding/json"
	"time"

	"github.com/loko-dns/loko/internal/plan/shape"
	"github.com/loko-dns/loko/loko/internal/cluster/transport"
)

// probeProtocol is two calls. The first is answered with a report, and the second
// with nothing, so that it times the network alone.
const probeProtocol transport.Protocol = "loko-probe/1"

func (p *Proxy) probe(ctx context.Context, id shape.ID) (report shape.Report, rtt time.Duration, err error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	conn, err := p.dialMember(ctx, id, probeProtocol)
	if err != nil {
		return report, 0, err
	}
	defer conn.Close()
	began := time.Now()
	reply, err := conn.Call(ctx, nil)
	if err != nil {
		return report, 0, err
	}
	answered := time.Now()
	if _, err := conn.Call(ctx, nil); err != nil {
		return report, 0, err
	}
	rtt = min(answered.Sub(began), time.Since(answered))
	err = json.Unmarshal(reply, &report)
	return report, rtt, err
}

// answerProbe reports no error, since a prober that has chosen just hangs up.
func (p *Proxy) answerProbe(conn *transport.Conn) {
	ctx, cancel := context.WithTimeout(p.life, dialTimeout)
	defer cancel()
	asker, _ := p.catalog.roster.byKey(conn.Peer())
	if conn.Answer(ctx, func([]byte) ([]byte, error) {
		r := p.engine.Load().Report(asker.ID)
		r.Reparenting, r.Region, r.MaxChildren = p.restless.Load(), p.config.Region, p.config.MaxChildren
		return json.Marshal(r)
	}) == nil {
		_ = conn.Answer(ctx, func([]byte) ([]byte, error) { return nil, nil })
	}
}
