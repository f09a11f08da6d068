package sim

import (
	"errors"
	"slices"
	"time"

	"github.com/loko-dns/loko/overlay"
)

// keptSteps is how many of an object's last updates a disk can give back.
const keptSteps = 4

var errDisk = errors.New("simulated disk error")

// A disk is what a proxy keeps through a crash.
type disk struct {
	objects map[overlay.ID]stored
	// syncing is the batch under way, of which a crash keeps all or nothing.
	syncing []overlay.Write[state, update]
	// behind holds the objects whose last write failed.
	behind map[overlay.ID]bool

	latency                 time.Duration
	slowUntil, failingUntil time.Duration
}

type stored struct {
	state state
	steps []overlay.Step[update]
}

// write syncs a batch, and tells the node when that has ended.
func (p *proxy) write(batch []overlay.Write[state, update]) {
	w, d := p.world, &p.disk
	if d.syncing != nil {
		w.fail("%v asked for a write while another was under way", p)
	}
	d.syncing = batch
	p.later(max(d.slowUntil-w.Now, 0)+w.upTo(d.latency), func() {
		var err error
		if w.Now < d.failingUntil {
			err = errDisk
		}
		if err == nil || w.percent(25) { // a failed sync may have reached the platter
			p.store()
		}
		for _, write := range batch {
			delete(d.behind, write.Object)
			if err != nil {
				d.behind[write.Object] = true
			}
		}
		d.syncing = nil
		w.log("%v wrote %d object(s): %v", p, len(batch), err)
		p.input(func() { p.node.Written(err) })
	})
}

// store applies the batch under way. Like a real store it uses the steps where
// it can, so they must lead to the state.
func (p *proxy) store() { p.apply(p.disk.syncing, p.disk.objects) }

func (p *proxy) apply(batch []overlay.Write[state, update], objects map[overlay.ID]stored) {
	ledger := p.world.ledger
	for _, w := range batch {
		old := objects[w.Object]
		switch {
		case w.Delete:
			delete(objects, w.Object)
		case len(w.Steps) == 0 || w.Steps[0].From != ledger.Describe(old.state).Version:
			objects[w.Object] = stored{state: w.State}
		default:
			s := old.state
			for _, step := range w.Steps {
				s, _ = ledger.Apply(s, step.Update) // a refusal leaves s short
			}
			if s != w.State {
				p.world.fail("%v wrote steps that lead to %v, not %v", p, s, w.State)
			}
			steps := slices.Concat(old.steps, w.Steps)
			objects[w.Object] = stored{s, steps[max(len(steps)-keptSteps, 0):]}
		}
	}
}
