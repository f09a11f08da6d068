package apiserver

import (
	"bytes"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"testing"
)

func TestARequestWaitsOnTheSocketUntilItIsServed(t *testing.T) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	conn, err := net.Dial("tcp", l.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	fmt.Fprint(conn, "GET / HTTP/1.0\r\n\r\n")
	s := New(Socket{Listener: l, Gate: new(Gate)}, http.NotFoundHandler(), slog.New(slog.DiscardHandler))
	go s.Run()
	defer s.Shutdown()
	if answer, err := io.ReadAll(conn); !bytes.HasPrefix(answer, []byte("HTTP/1.0 404")) {
		t.Errorf("got %q, %v", answer, err)
	}
}

func TestPlainHTTPToTLSGetsAnErrorOfTheAPI(t *testing.T) {
	client, server := net.Pipe()
	defer client.Close()
	go func() {
		defer server.Close()
		_, _ = (&tlsOnlyConn{Conn: server}).Read(make([]byte, 64))
	}()
	fmt.Fprint(client, "GET / HTTP/1.1\r\n\r\n")
	if answer, _ := io.ReadAll(client); !bytes.Contains(answer, []byte(`"bad_request"`)) {
		t.Errorf("got %q", answer)
	}
}
