//go:build !linux

package store

import bolt "go.etcd.io/bbolt"

// dropPages leaves it to the system to reclaim mapped pages.
func dropPages(*bolt.DB) {}
