package charset

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
)

// SmallFile is the limit on a file of keys, secrets or the like.
const SmallFile = 1 << 20

// ReadFile returns the [Text] of a file or a pipe of at most limit bytes, a whole
// number of MiB. It never returns a part, and reads no further than it must.
func ReadFile(path string, limit int64) (string, error) {
	f, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer f.Close()
	raw, err := io.ReadAll(io.LimitReader(f, limit+1))
	if err != nil {
		return "", err
	}
	if int64(len(raw)) > limit {
		return "", fmt.Errorf("%s is too large, at over %d MiB: check that it is the right file", path, limit>>20)
	}
	return Text(raw), nil
}

// ReadSecrets is [ReadFile] for a small file of secrets. If it cannot be opened,
// the error calls it what: the path may be a secret that was given in its place.
func ReadSecrets(path, what string) (string, error) {
	text, err := ReadFile(path, SmallFile)
	if failed, ok := errors.AsType[*fs.PathError](err); ok {
		return "", fmt.Errorf("cannot open the %s: %w", what, failed.Err)
	}
	return text, err
}
