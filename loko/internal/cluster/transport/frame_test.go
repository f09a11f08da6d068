package transport

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"time"
)

func readAll(stream []byte) (messages []string, err error) {
	f := &frameReader{r: bufio.NewReader(bytes.NewReader(stream)), onSide: func([]byte) error { return nil }}
	body := bufio.NewReader(f)
	for {
		m, err := readMessage(f, body, decodeText)
		if err != nil {
			return messages, err
		}
		messages = append(messages, m)
	}
}

func writeAll(t *testing.T, messages []string) []byte {
	var stream bytes.Buffer
	f := newFrameWriter(&stream)
	for _, m := range messages {
		_, err := io.WriteString(f, m)
		if err := errors.Join(err, f.keepAlive(time.Second), f.endMessage(), f.flush()); err != nil {
			t.Fatal(err)
		}
	}
	return stream.Bytes()
}

var streams = []struct {
	stream string
	want   []string
	end    error
}{
	{"", nil, io.EOF},
	{"\x02\x00\x02hi\x02\x00\x00", []string{"hi", ""}, io.EOF},
	{"\x01\x00\x01h\x03\x00\x04\x00\x00\x03\xe8\x02\x00\x01i", []string{"hi"}, io.EOF},
	{"\x01\x00\x01h\x04\x00\x04side\x02\x00\x01i", []string{"hi"}, io.EOF},
	{"\x04\x00\x04", nil, io.ErrUnexpectedEOF},
	{"\x02\x00", nil, io.ErrUnexpectedEOF},
	{"\x02\xff\xffhi", nil, io.ErrUnexpectedEOF},
	{"\x01\x00\x01h", nil, io.ErrUnexpectedEOF},
	{"\x03\x00\x04", nil, io.ErrUnexpectedEOF},
	{"\x03\xff\xff", nil, ErrMalformed},
	{"\x01\x00\x00", nil, ErrMalformed},
	{"\x01\x00\x01h\x09\x00\x00", nil, ErrMalformed},
}

func TestWireFormat(t *testing.T) {
	for _, c := range streams {
		if got, err := readAll([]byte(c.stream)); !slices.Equal(got, c.want) || !errors.Is(err, c.end) {
			t.Errorf("%q gives %q, %v; want %q, %v", c.stream, got, err, c.want, c.end)
		}
	}
}

func FuzzFrames(f *testing.F) {
	for _, c := range streams {
		f.Add([]byte(c.stream))
	}
	f.Fuzz(func(t *testing.T, stream []byte) {
		messages, _ := readAll(stream)
		if size := len(strings.Join(messages, "")); size > len(stream) {
			t.Fatalf("%d bytes came out of %d", size, len(stream))
		}
		if again, err := readAll(writeAll(t, messages)); !errors.Is(err, io.EOF) || !slices.Equal(again, messages) {
			t.Fatalf("%q came back as %q, %v", messages, again, err)
		}
	})
}
