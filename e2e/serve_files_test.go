//go:build unix

package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/examples"
)

// exampleWith returns the example zone with an address record for each label.
func exampleWith(labels ...string) string {
	text := examples.Zone
	for _, label := range labels {
		text += "\n" + label + ".example.com. A 192.0.2.7\n"
	}
	return text
}

// halfSaved is a valid zone file that lacks most of the example.
const halfSaved = "$TTL 60\n@ SOA ns1 hostmaster 1 7200 3600 1209600 60\n@ NS ns1\n"

func saveFile(t *testing.T, path, text string) {
	t.Helper()
	must(t, os.WriteFile(path, []byte(text), 0o600))
}

// serveFile starts a root that serves the example zone from a file.
func serveFile(t *testing.T) (home *lab.Home, root *lab.Proxy, file string) {
	t.Helper()
	home = lab.NewHome(t)
	file = lab.WriteFile(t, "example.com.zone", examples.Zone)
	return home, home.Found("root", "--lease", "500ms", file), file
}

// othersWrite adds "applied" with another file, and "set" with a command.
func othersWrite(t *testing.T, home *lab.Home, kept ...string) {
	t.Helper()
	home.Run("apply", lab.WriteFile(t, "example.com.zone", exampleWith(append(kept, "applied")...)))
	home.Run("set", "set.example.com", "A", "192.0.2.7")
}

func wantLabels(t *testing.T, p *lab.Proxy, labels ...string) {
	t.Helper()
	zone := p.Home.Run("export", "example.com", "--server", p.URL())
	for _, label := range labels {
		if !strings.Contains(zone, "\n"+label+".example.com.") {
			t.Fatalf("%s has lost %s:\n%s", p.Name, label, zone)
		}
	}
}

func stopAndStart(p *lab.Proxy) {
	p.Stop()
	p.Start()
}

// wantLogged waits for the start to be logged to its end, and looks for a line.
func wantLogged(t *testing.T, p *lab.Proxy, level, text string) {
	t.Helper()
	p.Await("msg=ready")
	for line := range strings.Lines(p.Log()) {
		if strings.Contains(line, "level="+level) && strings.Contains(line, text) {
			return
		}
	}
	t.Errorf("no %s with %q in\n%s", level, text, p.Log())
}

func TestRestartKeepsWhatOthersWrote(t *testing.T) {
	t.Parallel()
	home, root, file := serveFile(t)
	othersWrite(t, home)
	history := home.Run("log", "example.com")
	stopAndStart(root)
	wantLabels(t, root, "applied", "set")

	// Another name, date, comment and line ending do not make another file.
	renamed := filepath.Join(filepath.Dir(file), "db.example.com")
	saveFile(t, renamed, "; saved on Windows\r\n"+strings.ReplaceAll(examples.Zone, "\n", "\r\n"))
	root.Args = []string{"--lease", "500ms", renamed}
	stopAndStart(root)
	if now := home.Run("log", "example.com"); now != history {
		t.Fatalf("a restart made a version:\n%s", now)
	}

	saveFile(t, renamed, exampleWith("edited"))
	stopAndStart(root)
	wantLabels(t, root, "edited")
	if home.Run("get", "set.example.com", "A") != "" {
		t.Error("a changed file did not make the zone equal to it")
	}
	root.Await("db.example.com removes 2 of")
}

func TestRestartKnowsAFileThatACommandApplied(t *testing.T) {
	t.Parallel()
	home, root, file := serveFile(t)
	saveFile(t, file, exampleWith("edited"))
	home.Run("apply", file)
	othersWrite(t, home, "edited")
	stopAndStart(root)
	wantLabels(t, root, "edited", "applied", "set")
}

func TestProxiesWithDifferentFilesDoNotTakeTurns(t *testing.T) {
	t.Parallel()
	home, root, _ := serveFile(t)
	other := lab.WriteFile(t, "example.com.zone", exampleWith("edge"))
	edge := home.NewProxy("edge", "--join", home.Invite(root), other)
	edge.Start()
	home.Run("set", "set.example.com", "A", "192.0.2.7")
	for _, p := range []*lab.Proxy{root, edge} {
		stopAndStart(p)
		wantLabels(t, root, "edge", "set")
	}

	// Nor does one that has lost its folder, and with it all history, when it rejoins.
	othersWrite(t, home, "edge")
	edge.Stop()
	must(t, os.RemoveAll(edge.Data))
	edge.Args = []string{"--join", home.Invite(root), other}
	edge.Start()
	wantLabels(t, root, "applied", "set")

	// An unchanged file needs no root.
	home.Run("apply", other)
	stopAndStart(edge)
	root.Stop()
	stopAndStart(edge)
	wantLogged(t, edge, "INFO", "applied=0 unchanged=1")
}

func TestCrashBetweenApplyingAndRecording(t *testing.T) {
	t.Parallel()
	home, root := foundExample(t, "--lease", "2s")
	file := lab.WriteFile(t, "example.com.zone", examples.Zone)
	edge := home.NewProxy("edge", "--join", home.Invite(root), file)
	edge.Start()
	edge.Stop()

	// The change is committed, but not acknowledged while this proxy's lease lasts.
	slow := home.Join(root, "slow")
	slow.Signal(syscall.SIGSTOP)
	saveFile(t, file, exampleWith("edited"))
	edge.Launch()
	lab.Eventually(t, func() error { return root.Answers("edited.example.com.", dns.TypeA, "192.0.2.7") })
	edge.Kill()
	slow.Kill()

	othersWrite(t, home, "edited")
	edge.Start()
	wantLabels(t, root, "edited", "applied", "set")
}

func TestRestartLeavesARemovedZoneRemoved(t *testing.T) {
	t.Parallel()
	home, root, file := serveFile(t)
	home.Run("zone", "remove", "example.com", "--yes")
	stopAndStart(root)
	if zones := home.Run("zone", "list"); zones != "" {
		t.Fatalf("the zone is back: %s", zones)
	}
	wantLogged(t, root, "WARN", "was removed")

	saveFile(t, file, exampleWith("edited"))
	stopAndStart(root)
	wantLabels(t, root, "edited")
}

func TestHalfSavedFileIsNotApplied(t *testing.T) {
	t.Parallel()
	home := lab.NewHome(t)
	origins, others := writeZones(t, 5)
	file := lab.WriteFile(t, "example.com.zone", examples.Zone)
	root := home.Found("root", append([]string{"--lease", "100ms", file}, others...)...)
	othersWrite(t, home)

	for i, c := range []struct{ text, cause string }{
		{halfSaved, "removes"},
		{halfSaved + "www A 192.0", "example.com.zone:4"},
		{"", "is empty"},
	} {
		saveFile(t, file, c.text)
		// It does not hold up the other files.
		saveFile(t, others[4], string(readFile(t, others[4]))+fmt.Sprintf("n%d TXT new\n", i))
		stopAndStart(root)
		wantLabels(t, root, "www", "applied", "set")
		wantLogged(t, root, "ERROR", c.cause)
		wantMetric(t, root, "loko_zone_file_errors_total 1")
		must(t, root.Answers(fmt.Sprintf("n%d.%s", i, origins[4]), dns.TypeTXT, `"new"`))
		wantFailure(t, home.Try(append([]string{"serve", "--dry-run", "--data", root.Data}, root.Args...)...), c.cause)
	}

	// The whole file, when it is back, is the one that was applied.
	saveFile(t, file, examples.Zone)
	stopAndStart(root)
	wantLabels(t, root, "applied", "set")
	wantMetric(t, root, "loko_zone_file_errors_total 0")

	saveFile(t, file, halfSaved)
	root.Args = append(root.Args, "--yes")
	stopAndStart(root)
	if home.Run("get", "www.example.com", "A") != "" {
		t.Error("--yes did not apply the file")
	}
}

func TestFaultyFileStopsAProxyWithNoZones(t *testing.T) {
	t.Parallel()
	root := lab.NewHome(t).Found("root")
	root.Stop()
	root.Args = []string{lab.WriteFile(t, "example.com.zone", "")}
	wantRefusal(t, root, "is empty")
}

func TestDNSSECFlagWithAnUnchangedFile(t *testing.T) {
	t.Parallel()
	home, root, _ := serveFile(t)
	othersWrite(t, home)
	root.Args = append(root.Args, "--dnssec")
	stopAndStart(root)
	wantLabels(t, root, "applied", "set")
	wantText(t, home.Run("export", "example.com"), "RRSIG")

	home.Run("dnssec", "off", "--now", "--yes", "example.com")
	stopAndStart(root)
	if strings.Contains(home.Run("export", "example.com"), "RRSIG") {
		t.Error("a restart turned signing back on")
	}
}

func TestRestartAfterARestore(t *testing.T) {
	t.Parallel()
	home, root, file := serveFile(t)
	othersWrite(t, home)
	backup := filepath.Join(t.TempDir(), "tree.bak")
	home.Run("backup", backup)
	root.Stop()
	restore := func() { home.Run("restore", backup, "--data", root.Data, "--lease", "500ms", "--yes") }

	restore()
	root.Start()
	wantLabels(t, root, "applied", "set")
	root.Stop()

	// A new folder has neither the record of the file nor the zone's history.
	must(t, os.RemoveAll(root.Data))
	restore()
	root.Start()
	wantLabels(t, root, "applied", "set")
	wantLogged(t, root, "ERROR", "which of the two is newer")
	saveFile(t, file, exampleWith("edited"))
	stopAndStart(root)
	wantLabels(t, root, "edited")
}

func TestExportOverAFileInDoubtLosesNothing(t *testing.T) {
	t.Parallel()
	home, root, file := serveFile(t)
	othersWrite(t, home)
	backup := filepath.Join(t.TempDir(), "tree.bak")
	home.Run("backup", backup)
	root.Stop()
	must(t, os.RemoveAll(root.Data))
	home.Run("restore", backup, "--data", root.Data, "--lease", "500ms", "--yes")
	root.Start()
	wantLogged(t, root, "ERROR", "loko export")

	saveFile(t, file, home.Run("export", "example.com"))
	stopAndStart(root)
	wantLabels(t, root, "applied", "set")
	wantMetric(t, root, "loko_zone_file_errors_total 0")
}

// folderState lists every file under some folders, with its size and date.
func folderState(t *testing.T, folders ...string) string {
	t.Helper()
	var list strings.Builder
	for _, folder := range folders {
		must(t, filepath.Walk(folder, func(path string, info os.FileInfo, err error) error {
			// The running proxy writes its store and its history.
			if err == nil && info.Name() == "history" {
				return filepath.SkipDir
			}
			if err == nil && !strings.HasPrefix(info.Name(), "loko.") {
				fmt.Fprintln(&list, path, info.Size(), info.ModTime())
			}
			return err
		}))
	}
	return list.String()
}

func TestDryRunBesideTheProxy(t *testing.T) {
	t.Parallel()
	home, root, file := serveFile(t)
	output := t.TempDir()
	dryRun := []string{
		"serve", "--dry-run", "--data", root.Data, "--dns", root.DNS, "--api", root.API, "--overlay", root.Overlay,
		"--dnstap", filepath.Join(output, "tap"), "--log-file", filepath.Join(output, "log"), file,
	}
	lab.Eventually(t, func() error { // since making it dates the data folder
		_, err := os.Stat(filepath.Join(root.Data, "history"))
		return err
	})
	before := folderState(t, home.Dir, root.Data, output)
	wantText(t, home.Run(dryRun...), "0 to apply and 1 unchanged")
	saveFile(t, file, exampleWith("edited"))
	wantText(t, home.Run(dryRun...), "1 to apply and 0 unchanged")
	if after := folderState(t, home.Dir, root.Data, output); after != before {
		t.Errorf("a dry run changed\n%s\nto\n%s", before, after)
	}
	link := filepath.Join(t.TempDir(), "link")
	must(t, os.Symlink(root.Data, link))
	wantText(t, home.Run("serve", "--dry-run", "--data", link, file), "1 to apply")
	if home.Run("get", "edited.example.com", "A") != "" {
		t.Error("a dry run applied the file")
	}
	root.Stop()
	wantText(t, home.Run(dryRun...), "not compared")
}
