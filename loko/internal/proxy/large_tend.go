package proxy

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/loko-dns/loko/internal/format/blocks"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/transport"
)

// inventoryProtocol is one call, whose reply is the IDs of the keyspaces that
// have large values. Only the root holds them all.
const inventoryProtocol transport.Protocol = "loko-inventory/1"

const (
	defaultBlockGrace = 24 * time.Hour
	roundsPerGrace    = 24
	// maxTendPause bounds the wait after a round that failed.
	maxTendPause = time.Minute
)

// tendBlocks mends and collects: at the start, when the root group changes, and
// every so often.
func (p *Proxy) tendBlocks() {
	var due time.Time
	var voters []keyspace.ID
	for interval := p.config.BlockGrace / roundsPerGrace; p.sleep(min(p.config.Lease, interval)); {
		root, err := p.root()
		report := p.groupReport()
		if err != nil || time.Now().Before(due) && slices.Equal(voters, report.Voters) {
			continue
		}
		due, voters = time.Now().Add(interval), report.Voters
		if err := p.tend(root[0], slices.Contains(voters, p.self)); err != nil && p.life.Err() == nil {
			p.log.Warn("cannot mend or collect the blocks of large values yet", "error", err)
			due = time.Now().Add(min(interval, maxTendPause))
		}
	}
}

func (p *Proxy) tend(root keyspace.ID, keeper bool) (err error) {
	before := time.Now().Add(-p.config.BlockGrace)
	held, err := p.blocks.Values()
	if err != nil {
		return err
	}
	keyspaces := map[keyspace.ID]bool{}
	for _, v := range held {
		keyspaces[v.Keyspace] = true
	}
	if keeper {
		ids, err := p.askInventory(root)
		if err != nil {
			return err
		}
		for id := range slices.Chunk(ids, len(root)) {
			if len(id) == len(root) {
				keyspaces[keyspace.ID(id)] = true
			}
		}
	}
	current, err := p.currentValues(keyspaces)
	if err != nil {
		return err
	}
	for v := range current {
		if keeper {
			err = errors.Join(err, p.mend(v))
		}
	}
	if keeper && err == nil && len(current) > 0 {
		p.log.Info("every large value is whole here", "values", len(current))
	}
	return errors.Join(err, p.blocks.Collect(current, before))
}

func (p *Proxy) askInventory(root keyspace.ID) ([]byte, error) {
	if root == p.self {
		return p.inventory(), nil
	}
	return p.callMember(p.life, root, inventoryProtocol, nil)
}

func (p *Proxy) inventory() (ids []byte) {
	admissions, _ := p.catalog.directory().Admissions() // the directory is whole
	for id := range admissions {
		for range blocks.In(p.engine.Load().Held(id)) {
			ids = append(ids, id[:]...)
			break
		}
	}
	return ids
}

// currentValues returns the large values of those keyspaces that are admitted.
// It reads linearizably, since what it leaves out may be collected.
func (p *Proxy) currentValues(keyspaces map[keyspace.ID]bool) (map[blocks.Value]bool, error) {
	if len(keyspaces) == 0 {
		return nil, nil
	}
	directory, err := p.readLatest(p.life, p.tree)
	if err != nil {
		return nil, err
	}
	current := map[blocks.Value]bool{}
	for id := range keyspaces {
		if _, admitted, _ := (keyspace.Directory{State: directory}).Admission(id); !admitted && id != p.tree {
			continue
		}
		state, err := p.readLatest(p.life, id)
		if err != nil {
			return nil, err
		}
		for _, v := range blocks.In(state) {
			current[v] = true
		}
	}
	return current, nil
}

// mend fetches what this keeper lacks of a value. It asks the group first, and
// then every member, since one may have been a keeper once.
func (p *Proxy) mend(v blocks.Value) error {
	from := p.catalog.roots()
	for _, member := range p.catalog.roster.all() {
		from = append(from, member.ID)
	}
	list, err := p.fetchBlocks(p.life, blocks.Request{Op: blocks.GetList, Value: v}, from)
	var lacking []byte
	if err == nil {
		lacking, err = p.blocks.PutList(v, list)
	}
	for i := int64(0); err == nil && i < v.Count(); i++ {
		if lacking[i] == 0 {
			continue
		}
		var proved []byte
		if proved, err = p.fetchBlocks(p.life, blocks.Request{Op: blocks.GetBlock, Value: v, Index: i}, from); err == nil {
			err = p.blocks.PutBlock(v, i, proved[:v.BlockSize(i)])
		}
	}
	if err != nil {
		return fmt.Errorf("value %s: %w", v, err)
	}
	return nil
}
