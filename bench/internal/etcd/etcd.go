// Package etcd makes two calls of etcd's gRPC API, Put and Range, over plain HTTP/2.
package etcd

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"net/http"

	"google.golang.org/protobuf/encoding/protowire"
)

// Field numbers, from etcd's rpc.proto and kv.proto.
const (
	requestKey    = 1
	putValue      = 2
	rangeKeyValue = 2
	keyValueValue = 5
)

// prefixSize is that of gRPC's prefix to a message: a flag and a length.
const prefixSize = 5

// A Client has one connection to one node.
type Client struct {
	url       string
	transport *http.Transport
}

// NewClient returns a client of the node at url. It does not connect.
func NewClient(url string) *Client {
	protocols := new(http.Protocols)
	protocols.SetUnencryptedHTTP2(true)
	return &Client{url: url, transport: &http.Transport{Protocols: protocols, DisableCompression: true}}
}

// Close releases the connection.
func (c *Client) Close() { c.transport.CloseIdleConnections() }

// Put stores a value.
func (c *Client) Put(ctx context.Context, key string, value []byte) error {
	_, err := c.call(ctx, "Put", appendField(appendField(nil, requestKey, []byte(key)), putValue, value))
	return err
}

// Get returns a key's value, or nil. The read is linearizable, as is etcd's default.
func (c *Client) Get(ctx context.Context, key string) ([]byte, error) {
	reply, err := c.call(ctx, "Range", appendField(nil, requestKey, []byte(key)))
	return field(field(reply, rangeKeyValue), keyValueValue), err
}

func (c *Client) call(ctx context.Context, method string, message []byte) ([]byte, error) {
	framed := append(binary.BigEndian.AppendUint32([]byte{0}, uint32(len(message))), message...)
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, c.url+"/etcdserverpb.KV/"+method, bytes.NewReader(framed))
	if err != nil {
		return nil, err
	}
	request.Header = http.Header{"Content-Type": {"application/grpc"}, "Te": {"trailers"}}
	response, err := c.transport.RoundTrip(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		return nil, err
	}
	if response.Trailer.Get("Grpc-Status") != "0" || len(body) < prefixSize {
		return nil, fmt.Errorf("%s failed: %s", method,
			cmp.Or(response.Trailer.Get("Grpc-Message"), response.Header.Get("Grpc-Message"), response.Status))
	}
	return body[prefixSize:], nil
}

func appendField(message []byte, number protowire.Number, value []byte) []byte {
	return protowire.AppendBytes(protowire.AppendTag(message, number, protowire.BytesType), value)
}

// field returns the first bytes that a message has under a number, or nil.
func field(message []byte, number protowire.Number) []byte {
	for {
		found, kind, size := protowire.ConsumeField(message)
		if size < 0 {
			return nil
		}
		if found == number && kind == protowire.BytesType {
			value, _ := protowire.ConsumeBytes(message[protowire.SizeTag(found):])
			return value
		}
		message = message[size:]
	}
}
