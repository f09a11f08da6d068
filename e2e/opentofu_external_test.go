//go:build external

package e2e

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/miekg/dns"
)

const tofuProvider = `terraform {
  required_providers {
    dns = { source = "registry.terraform.io/hashicorp/dns" }
  }
}

variable "secret" { sensitive = true }

provider "dns" {
  update {
    server        = %q
    port          = %s
    key_name      = "updater."
    key_algorithm = "hmac-sha256"
    key_secret    = var.secret
    %s
  }
}
`

// tofuRecords has an RRset of each kind that the provider reads in a way of its own. The TXT does not fit in a datagram.
const tofuRecords = `
resource "dns_a_record_set" "app" {
  zone      = "example.com."
  name      = "app"
  addresses = [%q]
  ttl       = 60
}

resource "dns_cname_record" "docs" {
  zone  = "example.com."
  name  = "docs"
  cname = "app.example.com."
}

resource "dns_ns_record_set" "lab" {
  zone        = "example.com."
  name        = "lab"
  nameservers = ["ns1.example.net.", "ns2.example.net."]
}

resource "dns_mx_record_set" "apex" {
  zone = "example.com."
  mx {
    preference = 10
    exchange   = "mail.example.net."
  }
}

resource "dns_txt_record_set" "large" {
  zone = "example.com."
  name = "large"
  txt  = [for i in range(20) : format("%%0200d", i)]
}
`

// A tofu is a folder of OpenTofu's, which finds its provider on this machine.
type tofu struct {
	t                     *testing.T
	binary, dir, provider string
}

func newTofu(t *testing.T, server, settings string) *tofu {
	binary, err := exec.LookPath("tofu")
	if err == nil {
		binary, err = filepath.EvalSymlinks(binary)
	}
	must(t, err)
	host, port, _ := net.SplitHostPort(server)
	tf := &tofu{t, binary, t.TempDir(), fmt.Sprintf(tofuProvider, host, port, settings)}
	tf.write("")
	// That is where conda-forge puts providers.
	tf.run("init", "-plugin-dir="+cmp.Or(os.Getenv("TF_PLUGIN_DIR"), filepath.Join(binary, "../../plugins")))
	return tf
}

func (tf *tofu) write(resources string) {
	must(tf.t, os.WriteFile(filepath.Join(tf.dir, "main.tf"), []byte(tf.provider+resources), 0o600))
}

func (tf *tofu) run(args ...string) string {
	tf.t.Helper()
	cmd := exec.CommandContext(tf.t.Context(), tf.binary, append(args, "-no-color", "-input=false")...)
	cmd.Dir, cmd.Env = tf.dir, []string{"HOME=" + tf.dir, "CHECKPOINT_DISABLE=1", "TF_VAR_secret=" + updateSecret}
	output, err := cmd.CombinedOutput()
	if err != nil {
		tf.t.Fatalf("tofu %s: %v\n%s", args[0], err, output)
	}
	return string(output)
}

// apply also shows that a second run has nothing to do.
func (tf *tofu) apply(resources, want string) {
	tf.t.Helper()
	tf.write(resources)
	if output := tf.run("apply", "-auto-approve"); !strings.Contains(output, want) {
		tf.t.Fatalf("want %q in\n%s", want, output)
	}
	tf.run("plan", "-detailed-exitcode")
}

func TestOpenTofuAtAnEdge(t *testing.T) {
	t.Parallel()
	r := startRelayTree(t, "--dnssec", "--signer-allow", "**.example.com ANY")
	tf := newTofu(t, r.edge.DNS, "")
	tf.apply(fmt.Sprintf(tofuRecords, "192.0.2.1"), "5 added, 0 changed, 0 destroyed")
	must(t, r.edge.Answers("docs.example.com.", dns.TypeA, "app.example.com.", "192.0.2.1"))

	tf.apply(fmt.Sprintf(tofuRecords, "192.0.2.2"), "0 added, 1 changed, 0 destroyed")
	must(t, r.edge.Answers("app.example.com.", dns.TypeA, "192.0.2.2"))

	r.home.Run("steer", "add", "app.example.com", "A", "192.0.2.99", "--subnet", "127.0.0.0/8")
	must(t, r.edge.Answers("app.example.com.", dns.TypeA, "192.0.2.99"))
	tf.run("plan", "-detailed-exitcode")
	r.home.Run("steer", "delete", "app.example.com", "A", "192.0.2.99")

	tf.apply("", "0 added, 0 changed, 5 destroyed")
	must(t, errors.Join(r.edge.Answers("app.example.com.", dns.TypeA), r.edge.Answers("example.com.", dns.TypeMX),
		r.edge.Answers("lab.example.com.", dns.TypeNS), r.edge.Answers("large.example.com.", dns.TypeTXT)))
}

func TestOpenTofuOverTCPRidesOutADeadEdge(t *testing.T) {
	t.Parallel()
	r := startRelayTree(t, "--lease", "3s", "--signer-allow", "**.example.com ANY")
	r.home.Run("policy", "example.com", "access=private")
	tf := newTofu(t, r.edge.DNS, `transport = "tcp"`+"\n"+`timeout = "10s"`)
	r.home.Join(r.root, "doomed").Kill()
	tf.apply(strings.Replace(fmt.Sprintf(tofuRecords, "192.0.2.1"), "range(20)", "range(100)", 1), "5 added")
}
