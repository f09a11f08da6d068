package console

import (
	"context"
	"fmt"
	"io"

	"github.com/loko-dns/loko/internal/spool"
)

// Input returns standard input, of up to limit bytes, in a form that can be read
// again. A file is read where it lies, and anything else is copied to staging.
func (c Console) Input(ctx context.Context, staging *spool.Spool, limit int64) (*io.SectionReader, error) {
	tooLong := fmt.Errorf("standard input is over the limit of %d bytes: split it over several entries", limit)
	// Files that the system makes up as they are read give no size, or that of a page.
	const maxPage = 64 << 10
	if info, err := c.In.Stat(); err == nil && info.Mode().IsRegular() && info.Size() > maxPage {
		start, err := c.In.Seek(0, io.SeekCurrent)
		if info.Size()-start > limit {
			return nil, tooLong
		}
		return io.NewSectionReader(c.In, start, max(info.Size()-start, 0)), err
	}
	buffer := make([]byte, maxPage)
	for size := int64(0); size <= limit; {
		data, readErr := interruptible(ctx, func() ([]byte, error) {
			n, err := c.In.Read(buffer)
			return buffer[:n], err
		})
		if _, err := staging.Write(data); err != nil {
			return nil, err
		}
		size += int64(len(data))
		if readErr == io.EOF { //nolint:errorlint // Read returns it bare
			return staging.Reader(), nil
		} else if readErr != nil {
			return nil, readErr
		}
	}
	return nil, tooLong
}
