package main

import (
	"bytes"
	"fmt"
	"io"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/internal/spool"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer"
)

func byteCountFlag(name, help string) cli.Flag {
	check := func(_ *cli.Context, n int64) error {
		if n < 0 {
			return usage.Errorf("--%s counts bytes, so it cannot be negative", name)
		}
		return nil
	}
	return &cli.Int64Flag{Name: name, Usage: help, DefaultText: "the whole value", Action: check}
}

func describeLarge(l *keyspace.Large) string {
	return fmt.Sprintf("(%d bytes, root %x)", l.Size, l.Root[:8])
}

// selectRange cuts a value down to the part that was asked for. If that is too long
// to hold, it returns a function that streams it instead.
func selectRange(c *cli.Context, conn *client.Client, v *client.Value) (stream func() error, err error) {
	out := consoleOf(c)
	offset := c.Int64("offset")
	length := max(v.Size()-offset, 0)
	if c.IsSet("length") {
		length = min(length, c.Int64("length"))
	}
	switch {
	case v.Large == nil || length <= keyspace.BlockSize:
		var part bytes.Buffer
		err := conn.Copy(c.Context, &part, v, offset, length)
		v.Data = part.Bytes()
		return nil, err
	case out.JSON && (c.IsSet("offset") || c.IsSet("length")), !out.JSON && out.Interactive() && !c.Bool("raw"):
		return nil, fmt.Errorf("%d bytes are too many to show: "+
			"send them to a file with --raw, or give a --length of up to %d", length, keyspace.BlockSize)
	}
	return func() error {
		err := conn.Copy(c.Context, out.Out, v, offset, length)
		if err == nil && !c.Bool("raw") {
			_, err = fmt.Fprintln(out.Out)
		}
		return err
	}, nil
}

func putEntry(c *cli.Context) (err error) {
	text := c.Args().Get(2)
	data := io.NewSectionReader(strings.NewReader(text), 0, int64(len(text)))
	if text == "-" {
		var staging spool.Spool
		defer staging.Discard()
		room := max(keyspace.MaxLargeSize-c.Int64("offset"), 0)
		if data, err = consoleOf(c).Input(c.Context, &staging, room); err != nil {
			return err
		}
	}
	s, err := connectSigner(c)
	if err != nil {
		return err
	}
	var result signer.Result
	if ref, name := c.Args().Get(0), c.Args().Get(1); c.IsSet("offset") {
		result, err = s.Overwrite(c.Context, ref, name, c.Int64("offset"), data)
	} else {
		result, err = s.PutFrom(c.Context, ref, name, data)
	}
	if err != nil {
		return err
	}
	return printEntryEdit(c, result, "stored")
}
