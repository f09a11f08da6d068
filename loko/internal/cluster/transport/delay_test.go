package transport

import (
	"bytes"
	"io"
	"math/rand/v2"
	"net"
	"testing"
	"testing/synctest"
	"time"
)

// The clock here is virtual, so the times are exact.
func TestDelayAddsLatencyAndNothingElse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const by = 100 * time.Millisecond
		wire, echo := net.Pipe()
		go func() { _, _ = io.Copy(echo, echo) }()
		c := delay(wire, by)
		sent := make([]byte, 8<<20)
		_, _ = rand.NewChaCha8([32]byte{}).Read(sent)

		start := time.Now()
		go func() { _, _ = c.Write(sent) }()
		got := make([]byte, len(sent))
		if _, err := io.ReadFull(c, got); err != nil || !bytes.Equal(got, sent) {
			t.Errorf("the echo differs; error %v", err)
		}
		if took := time.Since(start); took != 2*by {
			t.Errorf("the echo took %v, want one round trip of %v", took, 2*by)
		}
		c.Close()
		time.Sleep(2 * linger) // synctest fails if a relay outlives this
	})
}
