package group

import (
	"log/slog"
	"os"
	"path/filepath"
	"testing"
)

func withFolder(t *testing.T, data string, use func(*folder)) {
	t.Helper()
	f, err := openFolder(Config{Data: data, Logger: slog.New(slog.DiscardHandler)}, &alarm{silence: func() {}})
	must(t, err)
	use(f)
	must(t, f.log.Close())
}

func TestTermAndVoteOutlastEitherFile(t *testing.T) {
	t.Parallel()
	want := votes{term: 9, voteTerm: 8, candidate: "somebody"}
	reset := func(t *testing.T, data string) {
		_, err := Reset(data)
		must(t, err)
	}
	for name, lose := range map[string]func(t *testing.T, data string){
		"the log is gone": func(t *testing.T, data string) {
			must(t, os.Remove(filepath.Join(data, folderName, logName)))
			reset(t, data)
		},
		"the vote's file is rotten": func(t *testing.T, data string) {
			rot(t, filepath.Join(data, folderName, votesName), "somebody", "anybody!")
		},
		"the log's copy is rotten": func(t *testing.T, data string) {
			rot(t, filepath.Join(data, folderName, logName), termKey, "CurrentTerM")
		},
		"an earlier release's log is reset": func(t *testing.T, data string) {
			must(t, os.Remove(filepath.Join(data, folderName, votesName)))
			reset(t, data)
		},
		"an earlier release has voted since": func(t *testing.T, data string) {
			must(t, votes{3, 3, "earlier"}.write(filepath.Join(data, folderName)))
		},
	} {
		t.Run(name, func(t *testing.T) {
			data := t.TempDir()
			withFolder(t, data, func(f *folder) {
				must(t, f.votes.SetUint64([]byte(termKey), want.term))
				must(t, f.votes.SetUint64([]byte(voteTermKey), want.voteTerm))
				must(t, f.votes.Set([]byte(candidateKey), []byte(want.candidate)))
			})
			lose(t, data)
			withFolder(t, data, func(f *folder) {
				saved, err := readVotes(f.dir)
				must(t, err)
				logged, err := f.log.votes()
				must(t, err)
				term, err := f.votes.GetUint64([]byte(termKey))
				if err != nil || term != want.term || saved != want || logged != want {
					t.Errorf("the term is %d, %v; the file has %v and the log %v", term, err, saved, logged)
				}
			})
		})
	}
}
