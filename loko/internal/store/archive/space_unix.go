//go:build linux || darwin || freebsd

package archive

import "golang.org/x/sys/unix"

func diskSpace(path string) (free, total int64) {
	var s unix.Statfs_t
	if unix.Statfs(path, &s) != nil {
		return 0, 0
	}
	block := int64(s.Bsize) //nolint:unconvert // the types vary with the system
	return int64(s.Bavail) * block, int64(s.Blocks) * block
}
