package api

import (
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/loko-dns/loko/keyspace"
)

var errJSONBody = fmt.Errorf("%w: this route takes a signed change in binary form, not JSON. "+
	"JSON is for reading, as with GET /v1/records/NAME/TYPE: "+
	"to write, use `loko set`, `loko apply`, the Go package signer, or nsupdate with `loko signer`",
	keyspace.ErrMalformed)

// binaryOnly explains a route's refusal of JSON, whose first byte would pass for a later format's.
func binaryOnly(next route) route {
	return func(w http.ResponseWriter, r *http.Request) error {
		body := &notedBody{ReadCloser: r.Body}
		noted := *r
		noted.Body = body
		err := next(w, &noted)
		if err != nil && body.isJSON {
			return errJSONBody
		}
		return err
	}
}

// jsonOpenings are the first bytes of an object, a list, white space and UTF-8's byte-order mark.
const jsonOpenings = "{[ \t\r\n\xef"

// A notedBody notes whether it begins as JSON does.
type notedBody struct {
	io.ReadCloser
	begun, isJSON bool
}

func (b *notedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if n > 0 && !b.begun {
		b.begun = true
		b.isJSON = strings.IndexByte(jsonOpenings, p[0]) >= 0
	}
	return n, err
}
