package merge

import (
	"context"
	"fmt"

	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/apply"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/directory"
)

// checkNotOfView keeps the export of a view's zone out of the public one, where a forgotten --view would put it.
func (s *Service) checkNotOfView(ctx context.Context, files ...*apply.File) error {
	var spans []keyspace.Span
	for _, file := range files {
		if id := exportedFrom(file); id != (keyspace.ID{}) {
			spans = append(spans, keyspace.AdmissionSpan(id))
		}
	}
	if len(spans) == 0 || s.Finder.View() != view.Public {
		return nil
	}
	if len(spans) > directory.MaxNarrowReads {
		spans = []keyspace.Span{keyspace.AdmissionsSpan()}
	}
	d, err := s.Client.Directory(ctx, commit.Linearizable, spans...)
	if err != nil {
		return err
	}
	for _, file := range files {
		if in := view.Of(d, exportedFrom(file)); in != view.Public {
			return fmt.Errorf("%s was exported from view %s, and would show its records to everybody: "+
				"give --view %[2]s, or to publish them, delete the file's comment `; loko export:`", file.Path(), in)
		}
	}
	return nil
}

// exportedFrom returns the zero ID for a file without a sound export comment.
func exportedFrom(file *apply.File) keyspace.ID {
	stamp, _ := file.Zone().Stamp()
	return stamp.Keyspace
}
