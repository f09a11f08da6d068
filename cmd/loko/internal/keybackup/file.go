package keybackup

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"filippo.io/age"
	"filippo.io/age/armor"
	"golang.org/x/text/unicode/norm"

	"github.com/loko-dns/loko/internal/atomicfile"
	"github.com/loko-dns/loko/internal/charset"
)

// Work factors of scrypt. That of the age program takes 256 MiB, and each step doubles it.
const (
	WorkFactor    = 18
	maxWorkFactor = 20
)

const binaryHeader = "age-encryption.org/"

// Save writes a new file. It is text, so that a password manager can keep it.
func (c Contents) Save(path, passphrase string, workFactor int) error {
	text, err := c.encrypt(passphrase, workFactor)
	if err != nil {
		return err
	}
	if len(text) > MaxSize {
		return fmt.Errorf("the backup would be over the limit of %d MiB: copy the home by other means", MaxSize>>20)
	}
	// Not by way of a link, as atomicfile does it: a USB stick may have none.
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = file.Write(text)
	if err := errors.Join(err, file.Sync(), file.Close(), atomicfile.SyncDir(filepath.Dir(path))); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}

func (c Contents) encrypt(passphrase string, workFactor int) ([]byte, error) {
	recipient, err := age.NewScryptRecipient(passphrase)
	if err != nil {
		return nil, err
	}
	recipient.SetWorkFactor(workFactor)
	var text bytes.Buffer
	armored := armor.NewWriter(&text)
	encrypted, err := age.Encrypt(armored, recipient)
	if err != nil {
		return nil, err
	}
	err = errors.Join(c.writeArchive(encrypted), encrypted.Close(), armored.Close())
	return text.Bytes(), err
}

// A File is a backup that is still encrypted.
type File struct {
	path string
	data []byte // in age's binary form
}

// Open reads a backup in either of age's forms.
func Open(path string) (File, error) {
	file, err := os.Open(path)
	if err != nil {
		return File{}, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, MaxSize+1))
	switch {
	case err != nil:
		return File{}, err
	case len(data) > MaxSize:
		return File{}, fmt.Errorf("%s is over %d MiB, so it is no backup of keys", path, MaxSize>>20)
	case bytes.HasPrefix(data, []byte(binaryHeader)):
		return File{path, data}, nil
	}
	_, body, found := strings.Cut(charset.Text(data), armor.Header)
	if !found {
		return File{}, fmt.Errorf("%s is no backup of keys: give the file that `loko key backup` wrote; "+
			"a backup of zones is for `loko restore`", path)
	}
	if data, err = decodeArmor(body); err != nil {
		return File{}, damaged(path, err)
	}
	return File{path, data}, nil
}

// decodeArmor reads what follows the armor's header. Unlike age's reader, it takes a copy
// that was pasted: with notes around it, or with its lines indented, joined or wrapped anew.
func decodeArmor(text string) ([]byte, error) {
	body, _, found := strings.Cut(text, armor.Footer)
	if !found {
		return nil, errors.New("its last line is missing")
	}
	return base64.StdEncoding.DecodeString(strings.Join(strings.Fields(body), ""))
}

func damaged(path string, cause error) error {
	return fmt.Errorf("%s is damaged, so nothing was restored: use another copy of it (%w)", path, cause)
}

// Decrypt returns the contents, once all of the file has been authenticated.
func (f File) Decrypt(passphrase string) (Contents, error) {
	// Keyboards differ in how they encode an accent.
	spellings := []string{passphrase, norm.NFC.String(passphrase), norm.NFD.String(passphrase)}
	var identities []age.Identity
	for _, spelling := range slices.Compact(spellings) {
		identity, err := age.NewScryptIdentity(spelling)
		if err != nil {
			return nil, err
		}
		identity.SetMaxWorkFactor(maxWorkFactor)
		identities = append(identities, identity)
	}
	plain, err := age.Decrypt(bytes.NewReader(f.data), identities...)
	if _, wrong := errors.AsType[*age.NoIdentityMatchError](err); wrong {
		return nil, fmt.Errorf("the passphrase does not open %s: try again; "+
			"if you are sure of it, the file is damaged, so use another copy", f.path)
	} else if err != nil {
		return nil, damaged(f.path, err)
	}
	archive, err := io.ReadAll(plain)
	if err != nil {
		return nil, damaged(f.path, err)
	}
	c, err := readArchive(archive)
	if err != nil {
		return nil, fmt.Errorf("%s is not what `loko key backup` writes: %w: open it with `age --decrypt`", f.path, err)
	}
	return c, nil
}
