package main

import (
	"time"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/internal/format/invite"
)

func inviteCommand() *cli.Command {
	return &cli.Command{
		Name: "invite", Category: proxiesCategory,
		Usage: "print a single-use token to join under --server's proxy",
		Description: `It needs the operator's key. Give the token to ` + "`loko serve --join`" + `, and keep it
secret until it has been used or has expired.`,
		Flags: clientFlags(
			&cli.DurationFlag{Name: "expires", Value: time.Hour, Usage: "let the token expire after `TIME`"},
		),
		Action: printInvite,
	}
}

type inviteJSON struct {
	Token   string    `json:"token"`
	Parent  string    `json:"parent"`
	Expires time.Time `json:"expires"`
}

func printInvite(c *cli.Context) error {
	if c.Duration("expires") <= 0 {
		return usage.Errorf("--expires must be positive, such as 10m")
	}
	s, err := connectSigner(c)
	if err != nil {
		return err
	}
	token, err := s.Invite(c.Context, c.Duration("expires"))
	if err != nil {
		return err
	}
	v, err := invite.Parse(token)
	if err != nil {
		return err
	}
	out := consoleOf(c)
	if out.Interactive() && !out.JSON {
		out.Notef("One proxy can join under %s until %s, with: loko serve --join TOKEN",
			v.Addr, v.Expires.Local().Format(time.DateTime))
	}
	return out.Line(inviteJSON{token, v.Addr, v.Expires.UTC()}, "%s", token)
}
