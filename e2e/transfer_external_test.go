//go:build external && linux

package e2e

import (
	"crypto/tls"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

// largeRecords of 4,000 bytes make a transfer of 12 MB.
const largeRecords = 3000

func serveLargeZone(t *testing.T) encryptedProxy {
	zone := fmt.Sprintf("$TTL 60\n@ SOA ns admin 1 7200 3600 1209600 60\n@ NS ns\nns A 127.0.0.1\n$GENERATE 1-%d h$ TXT%s\n",
		largeRecords, strings.Repeat(" "+strings.Repeat("x", 249), 16))
	p := newEncryptedProxy(t, lab.WriteFile(t, "example.com.zone", zone), "--allow-transfer", "127.0.0.1")
	p.Start()
	return p
}

// A slowReader takes 32 KiB a second until a time, and then all that it can.
type slowReader struct {
	io.Reader
	until time.Time
}

func (r slowReader) Read(b []byte) (int, error) {
	n, err := r.Reader.Read(b)
	if time.Now().Before(r.until) {
		time.Sleep(time.Duration(n) * time.Second / (32 << 10))
	}
	return n, err
}

// readAnswers reads messages until they have held so many answers.
func readAnswers(r io.Reader, want int) error {
	for got := 0; got < want; {
		var size uint16
		err := binary.Read(r, binary.BigEndian, &size)
		message := make([]byte, max(size, 12))
		if err == nil {
			_, err = io.ReadFull(r, message)
		}
		if err != nil {
			return fmt.Errorf("after %d of %d records: %w", got, want, err)
		}
		got += int(binary.BigEndian.Uint16(message[6:]))
	}
	return nil
}

func requestZone(t *testing.T, conn net.Conn, err error) *dns.Conn {
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	must(t, conn.SetDeadline(time.Now().Add(2*time.Minute)))
	framed := &dns.Conn{Conn: conn}
	must(t, framed.WriteMsg(new(dns.Msg).SetAxfr("example.com.")))
	return framed
}

func TestSlowTransferGoesOn(t *testing.T) {
	t.Parallel()
	const whole = largeRecords + 4
	p := serveLargeZone(t)
	var readers sync.WaitGroup
	defer readers.Wait()
	read := func(name string, check func() error) {
		readers.Go(func() {
			if err := check(); err != nil {
				t.Errorf("%s: %v", name, err)
			}
		})
	}
	until := time.Now().Add(35 * time.Second) // longer than any one timeout
	tcp, err := net.Dial("tcp", p.DNS)
	requestZone(t, tcp, err)
	read("TCP", func() error { return readAnswers(slowReader{tcp, until}, whole) })
	secure, err := tls.Dial("tcp", p.dot, p.tlsConfig("dot"))
	requestZone(t, secure, err)
	read("TLS", func() error { return readAnswers(slowReader{secure, until}, whole) })
	stream := sendQUIC(t, p.dialQUIC(t), new(dns.Msg).SetAxfr("example.com."))
	read("QUIC with a pause", func() error {
		time.Sleep(14 * time.Second)
		return readAnswers(slowReader{stream, until}, whole)
	})

	// This zone fits in the kernel's usual buffers, so writing it could seem to take no time.
	p.Home.Run("apply", lab.WriteFile(t, "small.example.zone", "$TTL 60\n@ SOA ns.example.com. admin 1 7200 3600 1209600 60\n"+
		"@ NS ns.example.com.\n$GENERATE 1-4000 h$ TXT "+strings.Repeat("x", 249)+"\n"))
	for zone, records := range map[string]int{"example.com.": whole, "small.example.": 4003} {
		conn, err := dns.Dial("tcp", p.DNS)
		must(t, err)
		t.Cleanup(func() { conn.Close() })
		must(t, conn.SetDeadline(time.Now().Add(2*time.Minute)))
		must(t, conn.WriteMsg(new(dns.Msg).SetAxfr(zone)))
		slow := slowReader{conn.Conn, time.Now().Add(16 * time.Second)}
		time.AfterFunc(14*time.Second, func() {
			_ = conn.WriteMsg(new(dns.Msg).SetQuestion(zone, dns.TypeSOA)) // the reader misses its answer
		})
		read("a second query during "+zone, func() error { return readAnswers(slow, records+1) })
	}
}

func TestStoppedReadersLoseTheirTransfers(t *testing.T) {
	t.Parallel()
	const slots = 32
	p := serveLargeZone(t)
	for range slots {
		conn, err := net.Dial("tcp", p.DNS)
		_, err = requestZone(t, conn, err).ReadMsg()
		must(t, err)
	}
	rcode := func() int {
		conn, err := net.Dial("tcp", p.DNS)
		first, err := requestZone(t, conn, err).ReadMsg()
		must(t, err)
		conn.Close()
		return first.Rcode
	}
	if rcode() != dns.RcodeServerFailure {
		t.Fatal("the readers do not hold every slot")
	}
	for deadline := time.Now().Add(45 * time.Second); rcode() != dns.RcodeSuccess; time.Sleep(time.Second) {
		if time.Now().After(deadline) {
			t.Fatal("the readers still hold every slot")
		}
	}
}

func TestKnotExpiresWithItsStaleEdge(t *testing.T) {
	t.Parallel()
	const expiry = 20 * time.Second
	zone := fmt.Sprintf("$TTL 60\n@ SOA ns admin 1 2 1 %.0f 60\n@ NS ns\nns A 127.0.0.1\n", expiry.Seconds())
	home, knotAddr := lab.NewHome(t), lab.FreeAddr(t)
	root := home.Found("root", lab.WriteFile(t, "example.com.zone", zone))
	edge := home.Join(root, "edge", "--tsig-key", "xfr:"+transferSecret, "--allow-transfer", "key:xfr")
	at := strings.NewReplacer(":", "@").Replace
	config := fmt.Sprintf(knotSecondary, t.TempDir(), at(knotAddr), at(edge.DNS), transferSecret)
	lab.Spawn(t, "knot", exec.Command("knotd", "-c", lab.WriteFile(t, "knot.conf", config)))
	await := func(addr string, rcode int) time.Time {
		t.Helper()
		for deadline := time.Now().Add(3 * expiry); time.Now().Before(deadline); time.Sleep(200 * time.Millisecond) {
			reply, err := dns.Exchange(new(dns.Msg).SetQuestion("ns.example.com.", dns.TypeA), addr)
			if err == nil && reply.Rcode == rcode {
				return time.Now()
			}
		}
		t.Fatalf("%s never answered %s", addr, dns.RcodeToString[rcode])
		return time.Time{}
	}
	await(knotAddr, dns.RcodeSuccess)
	root.Kill()
	edgeExpired := await(edge.DNS, dns.RcodeServerFailure)
	late := await(knotAddr, dns.RcodeServerFailure).Sub(edgeExpired)
	if t.Logf("Knot answered for %v longer than the edge", late); late > expiry/3 {
		t.Error("that is too long")
	}
}
