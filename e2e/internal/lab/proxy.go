package lab

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/loko"
)

// A Proxy is a `loko serve` whose folder and addresses outlive its process.
type Proxy struct {
	*Process                 // the latest
	Name, Data        string // Data is its folder
	DNS, API, Overlay string // HOST:PORT
	Home              *Home
	Args              []string // further flags and zone files, for every start
	Launcher          []string // a command that runs loko in its own place, such as prlimit
}

// NewProxy prepares a proxy, and does not start it.
func (h *Home) NewProxy(name string, args ...string) *Proxy {
	h.t.Helper()
	return &Proxy{
		Name: name, Data: filepath.Join(h.t.TempDir(), name), Home: h, Args: args,
		DNS: FreeAddr(h.t), API: FreeAddr(h.t), Overlay: FreeAddr(h.t),
	}
}

// Found starts the root of a new tree, whose keys are then in this home.
func (h *Home) Found(name string, args ...string) *Proxy {
	h.t.Helper()
	p := h.NewProxy(name, args...)
	p.Start()
	return p
}

// Invite returns a token to join under parent. The home must be the operator's.
func (h *Home) Invite(parent *Proxy, args ...string) string {
	h.t.Helper()
	return strings.TrimSpace(h.Run(append([]string{"invite", "--server", parent.URL()}, args...)...))
}

// Join starts a proxy under parent, with a home of its own and so without keys.
func (h *Home) Join(parent *Proxy, name string, args ...string) *Proxy {
	h.t.Helper()
	p := NewHome(h.t).NewProxy(name, append([]string{"--join", h.Invite(parent)}, args...)...)
	p.Start()
	return p
}

// URL returns the proxy's address as --server takes it.
func (p *Proxy) URL() string { return "http://" + p.API }

// Launch starts the process and does not wait for it.
func (p *Proxy) Launch() {
	p.Home.t.Helper()
	serve := p.Home.Command(slices.Concat([]string{
		"serve", "--name", p.Name, "--data", p.Data, "--dns", p.DNS, "--api", p.API, "--overlay", p.Overlay,
	}, p.Args)...)
	words := slices.Concat(p.Launcher, serve.Args)
	cmd := exec.Command(words[0], words[1:]...)
	cmd.Env = serve.Env
	p.Process = Spawn(p.Home.t, p.Name, cmd)
}

// Start starts the process, for the first time or again, and waits for /readyz.
func (p *Proxy) Start() {
	p.Home.t.Helper()
	p.Launch()
	p.AwaitReady()
}

// AwaitReady waits for /readyz.
func (p *Proxy) AwaitReady() {
	p.t.Helper()
	p.Await("listening") // Until then the port is not known to be this proxy's.
	p.await(func() error {
		response, err := (&http.Client{Timeout: Patience}).Get(p.URL() + "/readyz")
		if err != nil {
			return err
		}
		defer response.Body.Close()
		if response.StatusCode != http.StatusOK {
			return fmt.Errorf("/readyz of %s: %s", p.Name, response.Status)
		}
		return nil
	})
}

// Status returns what `loko status` says of the proxy.
func (p *Proxy) Status() loko.Status {
	p.t.Helper()
	var status loko.Status
	if err := json.Unmarshal([]byte(p.Home.Run("status", "--json", "--server", p.URL())), &status); err != nil {
		p.t.Fatal(err)
	}
	return status
}

// Query sends one DNS query over UDP. Any goroutine may call it.
func (p *Proxy) Query(name string, rrtype uint16) (*dns.Msg, error) {
	query := new(dns.Msg).SetQuestion(name, rrtype).SetEdns0(dns.DefaultMsgSize, false)
	response, _, err := (&dns.Client{Timeout: Patience}).Exchange(query, p.DNS)
	return response, err
}

// Answers returns an error unless the proxy answers a query with exactly the
// given RDATA, in order. Any goroutine may call it.
func (p *Proxy) Answers(name string, rrtype uint16, want ...string) error {
	response, err := p.Query(name, rrtype)
	if err != nil {
		return fmt.Errorf("%s: %w", p.Name, err)
	}
	var got []string
	for _, rr := range response.Answer {
		got = append(got, strings.TrimPrefix(rr.String(), rr.Header().String()))
	}
	if !response.Authoritative || !slices.Equal(got, want) {
		return fmt.Errorf("%s should answer %q, but sent\n%v", p.Name, want, response)
	}
	return nil
}
