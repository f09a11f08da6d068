package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/overlay"
	"github.com/loko-dns/loko/signer"
)

// newOwnerCommands are those that somebody with a brand new seed has a use for.
var newOwnerCommands = []string{"apply", "key id", "kv create"}

const credentialAdvice = "\nsend the owner what `loko reader key` prints, for `loko grant`; " +
	"then run: loko reader add CREDENTIAL"

const unpinAdvice = "\nto forget the pinned head, run: loko trust unpin KEYSPACE\n" +
	"if the tree was restored from a backup, run: loko trust unpin --all"

func evidenceAdvice(e *client.ForkError) string {
	var text strings.Builder
	writeFork(&text, e.Fork, "keyspace "+e.Fork.Heads[0].Keyspace.String())
	if e.File != "" {
		text.WriteString("anyone can check this evidence with: " + evidenceCommand(e.File))
	}
	return "\n" + strings.TrimSuffix(text.String(), "\n")
}

// advice names the command for a next step that the libraries can only describe.
func advice(command []string, err error) string {
	fork, proven := errors.AsType[*client.ForkError](err)
	editor, isSet := os.LookupEnv("LOKO_EDITOR_KEY")
	switch {
	case errors.Is(err, signer.ErrNoKey) && isSet && editor == "":
		return "\nif you mean to act as an editor, LOKO_EDITOR_KEY is empty: check where its secret comes from"
	case proven:
		return evidenceAdvice(fork) + unpinAdvice
	case errors.Is(err, client.ErrUntrusted):
		return "\nto trust it, run: loko trust add TREE"
	case errors.Is(err, client.ErrRollback), errors.Is(err, client.ErrFork):
		return unpinAdvice
	case errors.Is(err, keyspace.ErrPrivate) && slices.Equal(command, []string{"backup"}):
		return credentialAdvice + "\nto back up all the rest, add --skip-private"
	case errors.Is(err, keyspace.ErrPrivate) && editor == "":
		return credentialAdvice
	case errors.Is(err, signer.ErrPresigned):
		return "\nto take it over with its keys, run: loko dnssec import ZONE KEYFILE..." +
			"\nto sign it here instead, run: loko dnssec on ZONE; to go unsigned: loko dnssec off --now ZONE"
	case errors.Is(err, signer.ErrUnsigned):
		return "\nto turn it on, run: loko dnssec on ZONE"
	case errors.Is(err, signer.ErrNoKey) && slices.Contains(newOwnerCommands, strings.Join(command, " ")):
		return "\nto become a new owner, run: loko key create"
	case errors.Is(err, overlay.ErrUnavailable) && !errors.Is(err, errCutOff):
		return "\nto see which proxies are down, run: loko status --check"
	}
	return tlsAdvice(err)
}

var errCutOff = errors.New("the proxy may be cut off from its root")

// keepingToView reminds that a command which advice names would otherwise change the public zone.
func keepingToView(action cli.ActionFunc) cli.ActionFunc {
	return func(c *cli.Context) error {
		err := action(c)
		namesCommand := errors.Is(err, signer.ErrUnsigned) || errors.Is(err, signer.ErrPresigned)
		if in := c.String("view"); in != "" && namesCommand {
			return fmt.Errorf("%w\nthat is in view %s, so add --view %[2]s to the next command too", err, in)
		}
		return err
	}
}

// suggestingLocal points a read that the tree did not answer to the proxy's own copy.
func suggestingLocal(action cli.ActionFunc) cli.ActionFunc {
	return func(c *cli.Context) error {
		err := action(c)
		level, isRead := c.Generic("level").(*levelValue)
		if isRead && level.Kind != keyspace.Local && errors.Is(err, overlay.ErrUnavailable) {
			return fmt.Errorf("%w\n%w; to read its own copy, which may be old, add --level local", err, errCutOff)
		}
		return err
	}
}
