//go:build unix

package store

import (
	"math/bits"
	"os"

	"golang.org/x/sys/unix"
)

// initialMapping reserves 1 GiB of address space where that is plentiful. Each
// time the mapping grows, bbolt copies the whole transaction under way.
const initialMapping = bits.UintSize / 64 << 30

const errLocked = unix.EWOULDBLOCK

// lock holds f until it is closed or the process dies.
func lock(f *os.File) error {
	return unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB)
}
