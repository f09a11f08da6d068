package main

import "github.com/cockroachdb/pebble/v2"

type pebbleEngine struct{ *pebble.DB }

// quiet keeps Pebble's progress notes out of the results.
type quiet struct{ pebble.Logger }

func (quiet) Infof(string, ...any) {}

// openPebble uses Pebble's default settings.
func openPebble(dir string) (engine, error) {
	db, err := pebble.Open(dir, &pebble.Options{Logger: quiet{pebble.DefaultLogger}})
	return pebbleEngine{db}, err
}

func (e pebbleEngine) commit(pairs []pair) error {
	batch := e.NewBatch()
	defer batch.Close()
	for _, p := range pairs {
		if err := batch.Set(p.key, p.value, nil); err != nil {
			return err
		}
	}
	return batch.Commit(pebble.Sync)
}

func (e pebbleEngine) scan(visit func(key, value []byte)) error {
	it, err := e.NewIter(nil)
	if err != nil {
		return err
	}
	for it.First(); it.Valid(); it.Next() {
		visit(it.Key(), it.Value())
	}
	return it.Close()
}
