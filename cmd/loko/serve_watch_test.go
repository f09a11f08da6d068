package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/examples"
	"github.com/loko-dns/loko/internal/testing/certtest"
)

// runIn runs a command line in this process.
func runIn(ctx context.Context, stdout, stderr io.Writer, words ...string) error {
	app := newApp()
	app.Writer, app.ErrWriter = stdout, stderr
	line, err := usage.Parse(app, words)
	if err != nil {
		return err
	}
	return app.RunContext(ctx, line.Words(app.Name))
}

// says requires a command's output, with its error as the user would see it, to hold some text.
func says(t *testing.T, want string, words ...string) string {
	t.Helper()
	var out strings.Builder
	if err := runIn(t.Context(), &out, io.Discard, words...); err != nil {
		report(&out, nil, err)
	}
	if !strings.Contains(out.String(), want) {
		t.Fatalf("loko %s: no %q in:\n%s", strings.Join(words, " "), want, &out)
	}
	return strings.TrimSpace(out.String())
}

// A logged is what the lines of a log in JSON have said so far.
type logged struct {
	Time       time.Time
	Level, Msg string
	API        string
	DNS        []string
}

// background runs a command with a log in JSON, and returns once a message has begun with until.
func background(t *testing.T, until string, words ...string) (seen logged, stop func()) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	r, w := io.Pipe()
	var running sync.WaitGroup
	running.Go(func() {
		defer w.Close()
		if err := runIn(ctx, io.Discard, w, append(words, "--log-format=json")...); err != nil {
			t.Error(err)
		}
	})
	reached := make(chan logged, 1)
	running.Go(func() {
		defer close(reached)
		var all logged
		for lines, sent := bufio.NewScanner(r), false; lines.Scan(); {
			if all.Level = ""; json.Unmarshal(lines.Bytes(), &all) != nil || all.Level == "" || all.Time.IsZero() {
				t.Errorf("not a log record: %s", lines.Bytes())
			}
			if !sent && strings.HasPrefix(all.Msg, until) {
				reached <- all
				sent = true
			}
		}
	})
	stop = func() { cancel(); running.Wait() }
	t.Cleanup(stop)
	seen, ok := <-reached
	if !ok {
		t.Fatalf("loko %s never logged %q", words[0], until)
	}
	return seen, stop
}

func serving(t *testing.T, words ...string) (seen logged, stop func()) {
	t.Setenv("GOMAXPROCS", "1") // or serve would retune the test's own runtime
	t.Setenv("GOGC", "100")
	return background(t, "ready", append([]string{"serve", "--dns=127.0.0.1:0", "--api=127.0.0.1:0", "--overlay=127.0.0.1:0", "--lease=500ms"}, words...)...)
}

func exampleZone(t *testing.T) string {
	path := filepath.Join(t.TempDir(), "example.com.zone")
	const warned = "\nelsewhere.test. A 192.0.2.1\n" // a warning must not break the log
	if err := os.WriteFile(path, []byte(examples.Zone+warned), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestReplayCountsWhatDnstapWrote(t *testing.T) {
	t.Setenv("LOKO_HOME", t.TempDir())
	path := filepath.Join(t.TempDir(), "queries.dnstap")
	proxy, stop := serving(t, "--dnstap", path, exampleZone(t))
	for i := range 37 {
		client := dns.Client{Net: []string{"udp", "tcp"}[i%2], Timeout: time.Minute}
		if _, _, err := client.Exchange(new(dns.Msg).SetQuestion("www.example.com.", dns.TypeA), proxy.DNS[0]); err != nil {
			t.Fatal(err)
		}
	}
	says(t, "has no TLS: start its URL with http://", "status", "--server", strings.Replace(proxy.API, "http", "https", 1))
	stop()
	says(t, `"queries": 37,`, "replay", "--count", "--json", path)
	says(t, "holds something else", "serve", "--dnstap", exampleZone(t))
	says(t, "use text or json", "serve", "--log-format=xml")
}

func TestCommandsOverTLS(t *testing.T) {
	owner, stranger, dir := t.TempDir(), "--home="+t.TempDir(), t.TempDir()
	t.Setenv("LOKO_HOME", owner)
	files, others := certtest.Write(t, dir, time.Hour), certtest.Write(t, t.TempDir(), time.Hour)
	says(t, "needs both a certificate file and a key file", "serve", "--api-cert", files.Cert)
	says(t, "are not a certificate and its key", "serve", "--api-cert", files.Cert, "--api-key", others.Key)
	root, _ := serving(t, "--api-cert", files.Cert, "--api-key", files.Key, "--dnssec", exampleZone(t))

	// The home's own proxy needs no CA, before a renewal or after.
	says(t, "RRSIG", "export", "example.com")
	certtest.Write(t, dir, time.Hour)
	says(t, "example.com", "set", "www.example.com", "A", "192.0.2.99")
	edge, _ := serving(t, "--api-cert", others.Cert, "--api-key", others.Key, "--home", t.TempDir(), "--join", says(t, "", "invite"))
	says(t, edge.API, "status")
	says(t, "on 1 of 2 proxies", "audit")

	get := func(want string, flags ...string) {
		t.Helper()
		says(t, want, append([]string{"get", "www.example.com", "A", stranger}, flags...)...)
	}
	get("--ca-file or LOKO_CA_FILE", "--server", root.API)
	get("--ca-file or LOKO_CA_FILE", "--server", root.API, "--rebind")
	get("--ca-file or LOKO_CA_FILE", "--server", root.API, "--ca-file", others.Cert)
	get("holds no certificate", "--server", root.API, "--ca-file", files.Key)
	get("start its URL with https://", "--server", strings.TrimPrefix(root.API, "https://"))
	get("that the proxy's certificate covers", "--server", strings.Replace(root.API, "127.0.0.1", "localhost", 1), "--ca-file", files.Cert)

	first, firstErr := os.ReadFile(files.Cert)
	second, secondErr := os.ReadFile(others.Cert)
	bundle := filepath.Join(dir, "ca.pem")
	text := "\ufeff" + strings.ReplaceAll(string(first)+string(second), "\n", "\r\n")
	if err := errors.Join(firstErr, secondErr, os.WriteFile(bundle, []byte(text), 0o600)); err != nil {
		t.Fatal(err)
	}
	t.Setenv("LOKO_CA_FILE", bundle)
	get("192.0.2.99", "--server", root.API)
	says(t, "on 2 of 2 proxies", "audit")
	says(t, "on 2 of 2 proxies", "audit", stranger, root.API, edge.API)
	background(t, "the signer is running", "signer", "--server", edge.API)
}
