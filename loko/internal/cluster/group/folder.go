package group

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/hashicorp/raft"

	"github.com/loko-dns/loko/internal/atomicfile"
)

const (
	folderName = "raft"
	logName    = "log.db"
	votesName  = "vote"
	// catchingUpName is an empty file. While it is there, the member does not vote.
	catchingUpName = "catching-up"
	asideName      = "damaged"
)

// Exists reports whether a data folder is that of a member.
func Exists(data string) bool { return exists(filepath.Join(data, folderName)) }

func exists(path string) bool {
	_, err := os.Lstat(path)
	return !errors.Is(err, fs.ErrNotExist)
}

// Erase removes a member's log from its data folder, all at once.
func Erase(data string) error {
	dir := filepath.Join(data, folderName)
	if err := os.RemoveAll(dir + ".old"); err != nil || !Exists(data) {
		return err
	}
	if err := os.Rename(dir, dir+".old"); err != nil {
		return err
	}
	if err := atomicfile.SyncDir(data); err != nil {
		return err
	}
	return os.RemoveAll(dir + ".old")
}

// Found makes a lone root the only member of a new group, which [Open] starts.
// A crash leaves either the whole group or none.
func Found(c Config, inherited Inheritance) error {
	dir := filepath.Join(c.Data, folderName)
	draft := dir + ".new"
	if err := os.RemoveAll(draft); err != nil {
		return err
	}
	if err := c.seed(draft, inherited); err != nil {
		return err
	}
	if err := atomicfile.SyncDir(draft); err != nil {
		return err
	}
	if err := os.Rename(draft, dir); err != nil {
		return err
	}
	return atomicfile.SyncDir(c.Data)
}

// seed starts the log with a snapshot, which every later member must fetch.
func (c Config) seed(dir string, inherited Inheritance) (err error) {
	const first = 1
	if err := os.Mkdir(dir, 0o700); err != nil {
		return err
	}
	unheard := &alarm{silence: func() {}}
	snapshots, err := openSnapshots(c, dir, unheard)
	if err != nil {
		return err
	}
	log, err := openLog(filepath.Join(dir, logName), false, unheard)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, log.Close()) }()
	_, unused := raft.NewInmemTransport("")
	alone := raft.Configuration{Servers: []raft.Server{{ID: serverID(c.Self), Address: serverAddress(c.Self)}}}
	if err := raft.BootstrapCluster(c.raftConfig(), log, log.db, snapshots, unused, alone); err != nil {
		return err
	}
	sink, err := snapshots.Create(raft.SnapshotVersionMax, first, first, alone, first, unused)
	if err != nil {
		return err
	}
	if err := inherited.persist(sink, notes{}); err != nil {
		return err
	}
	return log.DeleteRange(first, first)
}

// Reset moves a closed member's log and snapshots aside, and returns where to. The
// member keeps its term and vote, and after [Open] it fetches the rest from the
// leader. So call this only once the group has a leader without it.
//
// A crash at any step leaves a member that either does not vote or is still damaged.
func Reset(data string) (aside string, err error) {
	dir := filepath.Join(data, folderName)
	if err := markCatchingUp(dir); err != nil {
		return "", err
	}
	if err := rescueVotes(dir); err != nil {
		return "", err
	}
	aside = filepath.Join(dir, asideName)
	if err := os.RemoveAll(aside); err != nil {
		return "", err
	}
	if err := os.Mkdir(aside, 0o700); err != nil {
		return "", err
	}
	for _, name := range []string{snapshotsName, logName} {
		err := os.Rename(filepath.Join(dir, name), filepath.Join(aside, name))
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return "", err
		}
	}
	return aside, atomicfile.SyncDir(dir)
}

// Repairing reports whether a member has been [Reset], and has yet to catch up.
func Repairing(data string) bool {
	dir := filepath.Join(data, folderName)
	return exists(filepath.Join(dir, asideName)) && exists(filepath.Join(dir, catchingUpName))
}

func markCatchingUp(dir string) error {
	if err := atomicfile.MkdirAll(dir); err != nil {
		return err
	}
	return atomicfile.Write(filepath.Join(dir, catchingUpName), nil)
}

func markCaughtUp(dir string) error {
	if err := os.RemoveAll(filepath.Join(dir, catchingUpName)); err != nil {
		return err
	}
	return atomicfile.SyncDir(dir)
}

// A folder is a member's files, checked and open.
type folder struct {
	dir        string
	log        *logStore
	votes      *voteStore
	snapshots  *snapshotStore
	catchingUp bool
}

// openFolder changes no file until it has checked them all.
func openFolder(c Config, a *alarm) (f *folder, err error) {
	f = &folder{dir: filepath.Join(c.Data, folderName)}
	if !exists(f.dir) { // a newcomer, or a voter whose folder somebody has deleted
		if err := markCatchingUp(f.dir); err != nil {
			return nil, err
		}
	}
	if f.snapshots, err = openSnapshots(c, f.dir, a); err != nil {
		return nil, err
	}
	found, err := f.inspect(a)
	if err != nil {
		return nil, err
	}
	f.catchingUp = exists(filepath.Join(f.dir, catchingUpName))
	if found.snapshot == 0 && !f.catchingUp { // a newcomer of an earlier release
		f.catchingUp = true
		if err := markCatchingUp(f.dir); err != nil {
			return nil, err
		}
	}
	if f.log, err = openLog(filepath.Join(f.dir, logName), false, a); err != nil {
		return nil, err
	}
	f.log.first.Store(found.first)
	f.log.last.Store(found.last)
	if f.votes, err = openVotes(f.dir, f.log); err == nil {
		err = atomicfile.SyncDir(f.dir) // the log and the snapshots' folder may be new
	}
	if err != nil {
		return nil, errors.Join(err, f.log.Close())
	}
	return f, nil
}

// An extent gives the indexes of a member's snapshot, and of its unbroken run of entries.
type extent struct{ snapshot, first, last uint64 }

func (f *folder) inspect(a *alarm) (found extent, err error) {
	if found.snapshot, err = f.snapshots.verify(); err != nil {
		return found, err
	}
	path := filepath.Join(f.dir, logName)
	if !exists(path) && exists(filepath.Join(f.dir, catchingUpName)) {
		return extent{snapshot: found.snapshot, first: 1}, nil
	}
	log, err := openLog(path, true, a)
	if err != nil {
		return found, err
	}
	defer log.Close()
	logged, err := log.votes()
	if err != nil {
		return found, err
	}
	saved, err := readVotes(f.dir)
	if err != nil {
		return found, err
	}
	found.first, found.last, err = log.verify(found.snapshot, saved.merge(logged).term)
	return found, err
}
