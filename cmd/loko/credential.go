package main

import (
	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/loko"
)

func presentCredentials(*cli.Context, *loko.Client) error { return nil }
