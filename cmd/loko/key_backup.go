package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf8"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/console"
	"github.com/loko-dns/loko/cmd/loko/internal/home"
	"github.com/loko-dns/loko/cmd/loko/internal/keybackup"
	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/internal/charset"
)

const (
	passphraseVariable = "LOKO_PASSPHRASE"
	// shortPassphrase is the length below which a new one is warned of.
	shortPassphrase = 12
)

func keyBackupCommands() []*cli.Command {
	const asked = "The passphrase is asked for on the terminal. " +
		"A script can give it in\n" + passphraseVariable + ", or with --passphrase-file."
	flags := func() []cli.Flag {
		return []cli.Flag{
			&cli.PathFlag{Name: "passphrase-file", Usage: "take the passphrase from the first line of `FILE`"},
			homeFlag(), jsonFlag(),
		}
	}
	return []*cli.Command{{
		Name: "backup", ArgsUsage: "FILE",
		Usage:       "save the master seed and the home's other keys in a new file, under a passphrase",
		Description: asked, Flags: flags(), Action: with(homeOf, backUpKeys),
	}, {
		Name: "restore", ArgsUsage: "FILE",
		Usage:       "put the keys from such a file into this home; replaces no other seed",
		Description: asked, Flags: flags(), Action: with(homeOf, restoreKeys),
	}}
}

func backUpKeys(c *cli.Context, h home.Home) error {
	file := c.Args().First()
	if _, err := os.Lstat(file); err == nil {
		return fmt.Errorf("%s exists, and a backup of keys replaces no file: choose another name", file)
	}
	contents, err := keybackup.Collect(h)
	if err != nil {
		return err
	}
	passphrase, err := passphraseOf(c, "New passphrase", "The same again")
	if err != nil {
		return err
	}
	if err := contents.Save(file, passphrase, keybackup.WorkFactor); err != nil {
		return fmt.Errorf("cannot write the backup: %w", err)
	}
	if utf8.RuneCountInString(passphrase) < shortPassphrase {
		consoleOf(c).Warnf("whoever gets the file can guess so short a passphrase: five random words are safer")
	}
	return consoleOf(c).Line(map[string]string{"file": file},
		"the keys are in %s: keep it off this machine, and its passphrase in another place", file)
}

func restoreKeys(c *cli.Context, h home.Home) error {
	file, err := keybackup.Open(c.Args().First())
	if err != nil {
		return err
	}
	passphrase, err := passphraseOf(c, "Passphrase")
	if err != nil {
		return err
	}
	contents, err := file.Decrypt(passphrase)
	if err != nil {
		return err
	}
	restored, err := contents.Restore(h)
	if err != nil {
		return err
	}
	for _, path := range restored.Kept {
		consoleOf(c).Warnf("%s differs from the backup's, and stays as it is", path)
	}
	return consoleOf(c).Result(restored, func(w io.Writer) {
		console.Linef(w, "the master seed is in %s", restored.SeedFile)
		for _, tree := range restored.Trees {
			console.Linef(w, "tree %s is trusted: reach it with --server URL, or LOKO_SERVER", tree)
		}
	})
}

// passphraseOf takes the passphrase from where a script has put it, or else asks for it.
// Spaces at its ends are dropped: nobody sees them, so nobody would type them again.
func passphraseOf(c *cli.Context, prompts ...string) (string, error) {
	if path := c.Path("passphrase-file"); path != "" {
		return readPassphrase(path)
	}
	if passphrase := strings.TrimSpace(os.Getenv(passphraseVariable)); passphrase != "" {
		return passphrase, nil
	}
	return askPassphrase(c, prompts)
}

func readPassphrase(path string) (string, error) {
	text, err := charset.ReadSecrets(path, "passphrase file")
	if err != nil {
		return "", usage.Errorf("%w", err)
	}
	line, _, _ := strings.Cut(strings.ReplaceAll(text, "\r", "\n"), "\n")
	passphrase := strings.TrimSpace(charset.FromWindows1252(line))
	if passphrase == "" {
		return "", usage.Errorf("the first line of %s is empty: write the passphrase there", path)
	}
	return passphrase, nil
}

// askPassphrase asks once with each prompt.
func askPassphrase(c *cli.Context, prompts []string) (passphrase string, _ error) {
	for _, prompt := range prompts {
		typed, err := consoleOf(c).AskSecret(c.Context, prompt)
		typed = strings.TrimSpace(typed)
		switch {
		case errors.Is(err, console.ErrNoTerminal):
			return "", usage.Errorf("a passphrase is needed, and %w: set %s, or give --passphrase-file FILE",
				err, passphraseVariable)
		case err != nil:
			return "", fmt.Errorf("no passphrase was given: %w", err)
		case typed == "":
			return "", errors.New("the passphrase cannot be empty: try again")
		case passphrase != "" && typed != passphrase:
			return "", errors.New("the two passphrases differ, so nothing was written: try again")
		}
		passphrase = typed
	}
	return passphrase, nil
}
