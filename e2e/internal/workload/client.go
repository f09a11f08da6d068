package workload

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/sim/history"
	"github.com/loko-dns/loko/keyspace"
)

const tokenHeader = "Loko-Token"

// everything is the span with neither bound.
var everything = []byte{0, 0}

var kindOf = map[keyspace.LevelKind]history.Kind{
	keyspace.Linearizable: history.Linearizable, keyspace.Cluster: history.Cluster,
	keyspace.Fresh: history.Fresh, keyspace.Bounded: history.Bounded, keyspace.Local: history.Local,
	keyspace.Causal: history.Causal,
}

// A client does one thing at a time, and records what the proxy said. It is not
// a loko.Client, whose pins and retries would hide an answer that is too old.
type client struct {
	*Workload
	id       int
	patience time.Duration
	token    string
	// causal holds the client to all that its token promises.
	causal bool
}

// A refusal is the code of an error from the API.
type refusal string

func (r refusal) Error() string { return string(r) }

func (c *client) post(proxy int, path string, body []byte) ([]byte, error) {
	ctx, cancel := context.WithTimeout(context.Background(), c.patience)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, c.proxies[proxy].URL()+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set(tokenHeader, c.token)
	response, err := c.http.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if body, err = io.ReadAll(response.Body); err != nil {
		return nil, err
	}
	if response.StatusCode != http.StatusOK {
		var answer struct{ Error struct{ Code refusal } }
		if err := json.Unmarshal(body, &answer); err != nil {
			return nil, err
		}
		return nil, answer.Error.Code
	}
	c.token = response.Header.Get(tokenHeader)
	return body, nil
}

// neverArrived reports an error that shows that the proxy was down.
func neverArrived(err error) bool {
	op, ok := errors.AsType[*net.OpError](err)
	return ok && op.Op == "dial"
}

func (c *client) beginRead(proxy int, z *Zone, level keyspace.Level) Op {
	return Op{Op: history.Op{
		Kind: kindOf[level.Kind], Bound: level.Bound, Outcome: history.Failed,
		Object: z.Origin, Proxy: proxy, Call: c.Now(), Token: c.causal,
	}}
}

// read reads a whole zone through the API.
func (c *client) read(proxy int, z *Zone, level keyspace.Level) (*keyspace.State, error) {
	op := c.beginRead(proxy, z, level)
	op.Client = c.id
	proof, err := c.post(proxy, fmt.Sprintf("/v1/keyspaces/%s/proof?level=%s", z.ID, level), everything)
	if err != nil {
		if !neverArrived(err) {
			c.record(op)
		}
		return nil, err
	}
	state, err := keyspace.CheckState(z.ID, proof)
	if err != nil {
		c.t.Errorf("%v: %v", op, err)
		return nil, err
	}
	op.Outcome, op.Value = history.OK, z.stepTo(state.History()).value
	c.record(op)
	return state, nil
}

// query reads a zone over DNS, and so at the level of its policy.
func (c *client) query(proxy int, z *Zone) error {
	op := c.beginRead(proxy, z, z.Policy.Level)
	op.DNS = true
	query := new(dns.Msg).SetQuestion(z.Origin, dns.TypeTXT).SetEdns0(dns.DefaultMsgSize, false)
	response, _, err := (&dns.Client{Timeout: c.patience}).Exchange(query, c.proxies[proxy].DNS)
	if op.Unanswered = err != nil || response.Rcode == dns.RcodeServerFailure; !op.Unanswered {
		if IsStale(response) {
			c.record(op)
			op.Kind, op.Stale = history.Local, true
		}
		op.Outcome, op.Value = history.OK, z.valueIn(response)
	}
	c.record(op)
	if err == nil && len(response.Answer) != 1 {
		return fmt.Errorf("no record in\n%v", response)
	}
	return err
}

// IsStale reports whether a response has Extended DNS Error 3.
func IsStale(response *dns.Msg) bool {
	opt := response.IsEdns0()
	return opt != nil && slices.ContainsFunc(opt.Option, func(option dns.EDNS0) bool {
		e, ok := option.(*dns.EDNS0_EDE)
		return ok && e.InfoCode == dns.ExtendedErrorCodeStaleAnswer
	})
}

// update reads a zone, and sends one change on top of it, once.
func (c *client) update(proxy int, z *Zone) (acknowledged bool) {
	state, err := c.read(proxy, z, keyspace.Level{})
	if err != nil {
		return false
	}
	change, value, err := z.Sign(state)
	if err != nil {
		c.t.Errorf("sign a change to %s: %v", z.Origin, err)
		return false
	}
	op := history.Op{Kind: history.Update, Object: z.Origin, Client: c.id, Proxy: proxy, Value: value, Call: c.Now(), Token: c.causal}
	_, err = c.post(proxy, "/v1/changes", change.Bytes())
	op.Outcome = outcomeOf(err)
	c.record(Op{Op: op})
	return op.Outcome == history.OK
}

// outcomeOf returns what an update's error says about its effect.
func outcomeOf(err error) history.Outcome {
	code, _ := errors.AsType[refusal](err)
	switch {
	case err == nil, code == "already_applied":
		return history.OK
	case neverArrived(err), code == "conflict", code == "unavailable", code == "busy", code == "not_ready":
		return history.Failed
	}
	return history.Unknown
}
