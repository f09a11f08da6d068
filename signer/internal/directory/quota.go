package directory

import (
	"context"
	"fmt"

	"github.com/loko-dns/loko/internal/format/blocks"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/report"
)

// SetQuota does the work of Signer.SetQuota.
func (o *Operator) SetQuota(ctx context.Context, id keyspace.ID, size int64) (report.Result, error) {
	if size < 0 {
		return report.Result{}, fmt.Errorf("a quota of %d bytes is out of range: use 0 for none", size)
	}
	spans := []keyspace.Span{keyspace.AdmissionSpan(id), blocks.QuotaSpan(id)}
	return o.Edit(ctx, spans, func(d keyspace.Directory) ([]keyspace.Edit, error) {
		a, _, err := d.Admission(id)
		if err == nil && size > 0 && a.Kind != keyspace.KindData {
			return nil, fmt.Errorf("%s is not an owner's keyspace in this tree: check the ID, or admit it first", id)
		}
		return []keyspace.Edit{blocks.SetQuota(id, size)}, err
	})
}
