package lab

import (
	"errors"
	"os"
	"path/filepath"
	"syscall"
	"testing"
)

// A Disk is a small file system, which only this network's processes see.
type Disk struct {
	Dir string
	t   testing.TB
}

// NewDisk mounts an empty one of 32 MiB.
func (n *Network) NewDisk() Disk {
	n.t.Helper()
	d := Disk{n.t.TempDir(), n.t}
	n.run("mount -t tmpfs -o size=32m none %s", d.Dir)
	n.t.Cleanup(func() { n.run("umount --lazy %s", d.Dir) })
	return d
}

func (d Disk) filler() string { return filepath.Join(d.Dir, "filler") }

// Fill takes all the space that is left.
func (d Disk) Fill() {
	d.t.Helper()
	file, err := os.OpenFile(d.filler(), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	defer file.Close() //nolint:staticcheck // a nil file can be closed
	for block := make([]byte, 1<<20); err == nil; {
		_, err = file.Write(block)
	}
	if !errors.Is(err, syscall.ENOSPC) {
		d.t.Fatal(err)
	}
}

// Free gives back what Fill took.
func (d Disk) Free() {
	d.t.Helper()
	if err := os.Remove(d.filler()); err != nil {
		d.t.Fatal(err)
	}
}
