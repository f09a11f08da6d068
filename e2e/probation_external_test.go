//go:build external && linux

package e2e

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

// slowWrites writes at the root while a fault is repeated every two seconds, and
// counts the writes that took over a second.
func slowWrites(t *testing.T, home *lab.Home, times int, fault func()) (slow int) {
	stop, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		for i := 0; ; i++ {
			began := time.Now()
			if out := home.Try("set", damagedName, "TXT", fmt.Sprint(i)); out.Status != 0 {
				t.Errorf("%+v", out)
			}
			if took := time.Since(began); took > time.Second {
				t.Logf("write %d took %v", i, took)
				slow++
			}
			select {
			case <-stop:
				return
			case <-time.After(200 * time.Millisecond):
			}
		}
	}()
	defer func() {
		close(stop)
		<-stopped
	}()
	for range times {
		next := time.After(2 * time.Second)
		fault()
		<-next
	}
	return
}

func awaitLeased(t *testing.T, p *lab.Proxy) {
	t.Helper()
	lab.Eventually(t, func() error {
		if s := p.Status(); !s.Leased {
			return fmt.Errorf("%s has no lease", p.Name)
		}
		return nil
	})
}

// The edge runs the last release, which knows nothing of probation, and is not the root's child.
func TestACrashLoopDelaysWritesOnce(t *testing.T) {
	t.Parallel()
	home, root := foundExample(t)
	mid := home.Join(root, "mid", "--fixed-parent")
	edge := lab.NewHome(t).NewProxy("edge", "--join", home.Invite(mid), "--fixed-parent")
	edge.Home.Binary = lab.Released(t)
	edge.Start()
	home.Run("policy", "example.com", "cut-off=fail")
	time.Sleep(defaultLease) // for which a parent that has just started blames nobody

	if slow := slowWrites(t, home, 7, func() {
		edge.Kill()
		edge.Launch()
	}); slow != 1 {
		t.Fatalf("%d writes were slow, want 1", slow)
	}
	edge.AwaitReady()
	awaitFindings(t, root, "probation edge")
	wantText(t, root.Log(), `is on probation`, "proxy=edge cause=link_lost parent=mid")
	wantText(t, home.Run("status"), "edge: it crashed, froze or lost its link to mid")
	wantMetric(t, root, "loko_members_on_probation 1")
	if edge.Status().Leased || !mid.Status().Leased {
		t.Error("only the edge should be without a lease")
	}

	awaitLeased(t, edge)
	root.Await(`probation has ended" proxy=edge`)
	awaitFindings(t, root)
}

func TestAStallingDiskIsPutOnProbation(t *testing.T) {
	t.Parallel()
	home, root := foundExample(t)
	edge := home.Join(root, "edge")
	home.Run("policy", "example.com", "cut-off=fail")
	time.Sleep(defaultLease)

	mend := edge.HangDisk()
	home.Run("set", damagedName, "TXT", "unsaved")
	root.Await("proxy=edge cause=unconfirmed")
	if response, err := edge.Query(damagedName, dns.TypeTXT); err != nil || response.Rcode != dns.RcodeServerFailure {
		t.Errorf("an edge that cannot save answers %v, %v", response, err)
	}
	mend()

	// It has no lease, but answers what its parent confirms.
	awaitText(t, edge, "unsaved")
	home.Run("set", damagedName, "TXT", "polled")
	must(t, answersText(edge, "polled", false))
	wantText(t, edge.Home.Run("status"), "on probation: it holds no lease")
	wantMetric(t, edge, "loko_on_probation 1")

	if slow := slowWrites(t, home, 1, func() { mend = edge.HangDisk() }); slow > 0 {
		t.Errorf("%d writes waited for the second stall", slow)
	}
	mend()
}

func TestAnAbandonedReadDoesNotStopDNS(t *testing.T) {
	t.Parallel()
	home, root := foundExample(t)
	home.Run("set", damagedName, "TXT", "here")
	eu := home.Join(root, "eu", "--region", "eu")
	home.Run("policy", "example.com", "replicas=demand", "regions=eu", "cut-off=fail")
	home.Run("get", damagedName, "TXT", "--level", "linearizable")
	eu.Kill()
	mid := home.Join(root, "mid", "--fixed-parent")
	edge := home.Join(mid, "edge", "--fixed-parent")

	out := home.Try("get", damagedName, "TXT", "--level", "linearizable", "--server", edge.URL())
	if out.Status != 1 || !strings.Contains(out.Stderr, "did not answer") {
		t.Fatalf("a linearizable read with no host gave %+v", out)
	}
	// One query each: more would earn a subscription, which needs no poll.
	must(t, errors.Join(answersText(edge, "here", false), answersText(mid, "here", false)))
}
