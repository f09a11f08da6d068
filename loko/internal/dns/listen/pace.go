package listen

import (
	"io"
	"slices"
	"time"
)

// A client must take each writeStep bytes within stallTimeout. The whole may take any time.
const (
	writeStep    = 16 << 10
	stallTimeout = 30 * time.Second
)

type deadlineWriter interface {
	io.Writer
	SetWriteDeadline(time.Time) error
}

// writePaced fails if the client stops reading.
func writePaced(w deadlineWriter, data []byte) error {
	for step := range slices.Chunk(data, writeStep) {
		if err := w.SetWriteDeadline(time.Now().Add(stallTimeout)); err != nil {
			return err
		}
		if _, err := w.Write(step); err != nil {
			return err
		}
	}
	return nil
}
