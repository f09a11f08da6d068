//go:build unix

package e2e

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/internal/testing/proxytest"
)

func TestDemo(t *testing.T) {
	t.Parallel()
	checkDemo(t, false)
}

// checkDemo pastes the demo's commands into a shell, with or without those of dig.
func checkDemo(t *testing.T, withDig bool) {
	taken, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer taken.Close()
	_, port, _ := net.SplitHostPort(taken.LocalAddr().String())
	temp := filepath.Join(t.TempDir(), "it's temporary") // which the commands must quote
	if err := os.Mkdir(temp, 0o700); err != nil {
		t.Fatal(err)
	}
	home := lab.NewHome(t)
	cmd := home.Command("demo", "--port", port)
	cmd.Env = append(cmd.Env, "TMPDIR="+temp)
	demo := lab.Spawn(t, "demo", cmd)
	demo.Await("Ctrl-C")

	printed := demo.Log()
	if rows := regexp.MustCompile(`192\.0\.2\.10 +\d+ ms +192\.0\.2\.80\n`).FindAllString(printed, -1); len(rows) != 7 {
		t.Errorf("the update was seen to reach %d proxies, want 7", len(rows))
	}
	checkDemoPage(t, printed)
	var output strings.Builder
	_, suggestions, _ := strings.Cut(printed, "another terminal")
	for line := range strings.Lines(suggestions) {
		if !strings.HasPrefix(line, "  ") || !withDig && strings.HasPrefix(line, "  dig ") {
			continue
		}
		shell := exec.Command("sh", "-c", line)
		shell.Dir, shell.Env, shell.Stdout, shell.Stderr = t.TempDir(), cmd.Env, &output, &output
		if err := shell.Run(); err != nil {
			t.Fatalf("%s%v\n%s", line, err, &output)
		}
	}
	wanted := []string{"\nwww.example.com.\t300\tIN\tA\t192.0.2.99\n", "1 to add, 1 to remove", "new-york > tokyo > seoul"}
	if withDig {
		wanted = append(wanted, "\n192.0.2.99\n")
	}
	for _, want := range wanted {
		if !strings.Contains(output.String(), want) {
			t.Errorf("the commands did not print %q:\n%s", want, &output)
		}
	}

	demo.Stop()
	if left, _ := os.ReadDir(temp); len(left) > 0 {
		t.Errorf("the demo left %v behind", left)
	}
	if _, err := os.Stat(home.Dir); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the demo touched the user's own home: %v", err)
	}
}

// checkDemoPage follows the demo's link, and waits for its traffic to show.
func checkDemoPage(t *testing.T, printed string) {
	link := regexp.MustCompile(`status page: (http://\S+/)\n`).FindStringSubmatch(printed)
	if link == nil {
		t.Fatal("the demo printed no link to the status page")
	}
	proxytest.Eventually(t, func() error {
		resp, err := http.Get(link[1] + "v1/overview")
		if err != nil {
			return err
		}
		defer resp.Body.Close()
		var overview struct {
			Proxies []struct {
				Last struct{ Rates struct{ Queries float64 } }
			}
		}
		err = json.NewDecoder(resp.Body).Decode(&overview)
		if err != nil || len(overview.Proxies) != 7 || overview.Proxies[0].Last.Rates.Queries == 0 {
			time.Sleep(100 * time.Millisecond)
			return errors.Join(err, fmt.Errorf("no traffic shows in %+v", overview))
		}
		return nil
	})
}
