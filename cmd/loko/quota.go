package main

import (
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/internal/format/blocks"
	"github.com/loko-dns/loko/keyspace"
)

func quotaCommand() *cli.Command {
	return &cli.Command{
		Name: "quota", Category: keysCategory, ArgsUsage: "KEYSPACE [SIZE]",
		Usage:       "show or set how much disk a keyspace's large values may take",
		Description: "Setting it needs the operator's key. SIZE is such as 500MiB or 10GB, or none, which is the default.",
		Flags:       writerFlags(), Action: quota,
	}
}

type quotaJSON struct {
	Keyspace keyspace.ID `json:"keyspace"`
	Quota    int64       `json:"quota,omitempty"`
	Used     *int64      `json:"used,omitempty"`
}

func quota(c *cli.Context) error {
	if c.NArg() == 1 {
		return with(connectKeyspace, showQuota)(c)
	}
	var size optionalSize
	if err := size.Set(c.Args().Get(1)); err != nil {
		return usage.Errorf("%q is not a quota: %w", c.Args().Get(1), err)
	}
	s, err := connectSigner(c)
	if err != nil {
		return err
	}
	id, err := s.client.FindKeyspace(c.Context, c.Args().First(), keyspace.Level{})
	if err != nil {
		return err
	}
	limit := max(int64(size), 0)
	if _, err := s.SetQuota(c.Context, id, limit); err != nil {
		return err
	}
	return printQuota(c, quotaJSON{Keyspace: id, Quota: limit})
}

func showQuota(c *cli.Context, k remoteKeyspace) error {
	directory, err := k.client.Directory(c.Context, keyspace.Level{}, blocks.QuotaSpan(k.id))
	if err != nil {
		return err
	}
	limit, err := blocks.Quota(directory, k.id)
	if err != nil {
		return err
	}
	q := quotaJSON{Keyspace: k.id, Quota: limit}
	if used, err := k.client.LargeUsage(c.Context, k.id); err == nil {
		q.Used = &used
	} else {
		consoleOf(c).Warnf("cannot tell how much is in use: %v", err)
	}
	return printQuota(c, q)
}

func printQuota(c *cli.Context, q quotaJSON) error {
	text := "no quota"
	if q.Quota > 0 {
		text = "large values may take " + describeSize(q.Quota)
	}
	if q.Used != nil {
		text += "; " + describeSize(*q.Used) + " in use"
	}
	return consoleOf(c).Line(q, "%s: %s", c.Args().First(), text)
}

func describeSize(bytes int64) string {
	for i, unit := range []string{"TiB", "GiB", "MiB", "KiB"} {
		if scale := int64(1) << (40 - 10*i); bytes >= scale {
			return fmt.Sprintf("%.1f %s (%d bytes)", float64(bytes)/float64(scale), unit, bytes)
		}
	}
	return fmt.Sprintf("%d bytes", bytes)
}
