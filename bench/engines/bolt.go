package main

import (
	"path/filepath"

	bolt "go.etcd.io/bbolt"
)

var bucketName = []byte("entries")

type boltEngine struct{ *bolt.DB }

// openBolt uses the store's settings.
func openBolt(dir string) (engine, error) {
	db, err := bolt.Open(filepath.Join(dir, "bolt.db"), 0o600, &bolt.Options{
		NoFreelistSync: true, FreelistType: bolt.FreelistMapType, InitialMmapSize: 1 << 30,
	})
	return boltEngine{db}, err
}

func (e boltEngine) commit(pairs []pair) error {
	return e.Update(func(tx *bolt.Tx) error {
		b, err := tx.CreateBucketIfNotExists(bucketName)
		if err != nil {
			return err
		}
		b.FillPercent = 0.9
		for _, p := range pairs {
			if err := b.Put(p.key, p.value); err != nil {
				return err
			}
		}
		return nil
	})
}

func (e boltEngine) scan(visit func(key, value []byte)) error {
	return e.View(func(tx *bolt.Tx) error {
		return tx.Bucket(bucketName).ForEach(func(key, value []byte) error {
			visit(key, value)
			return nil
		})
	})
}
