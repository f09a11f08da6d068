package web

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"regexp"

	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/overlay"
	"github.com/loko-dns/loko/signer/internal/gateway"
)

// Codes that only the signer gives. The others are [httpapi.Codes].
const (
	CodeWrongKey = "wrong_key"
	CodeNoZone   = "no_zone"
	CodeChanged  = "changed"
	CodeInvalid  = "invalid"
)

var codes = []struct {
	code   string
	status int
	err    error
}{
	{CodeWrongKey, http.StatusUnauthorized, gateway.ErrWrongKey},
	{CodeNoZone, http.StatusNotFound, client.ErrNoZone},
	{CodeChanged, http.StatusConflict, edit.ErrPrecondition},
	{CodeInvalid, http.StatusUnprocessableEntity, edit.ErrInvalid},
	{"busy", http.StatusTooManyRequests, gateway.ErrTooManyGuesses},
	{"busy", http.StatusTooManyRequests, edit.ErrTooMany},
	{"unavailable", http.StatusServiceUnavailable, gateway.ErrUnreadZones},
	{"unavailable", http.StatusServiceUnavailable, client.ErrUnreachable},
	{"unavailable", http.StatusServiceUnavailable, context.DeadlineExceeded},
	{"gone", http.StatusRequestTimeout, context.Canceled}, // nobody reads it
}

// editorKey matches a key, or what is left of one, that an error quotes from a request.
var editorKey = regexp.MustCompile(`(?i)(` + edit.KeyFamily + `\d+(?::|%3A))[\w.@%:-]{8,}`)

// Explain gives an error its status and code, and a message that holds no key.
func Explain(err error) *httpapi.Error {
	if tooLarge, ok := errors.AsType[*http.MaxBytesError](err); ok {
		err = fmt.Errorf("%w: a request may take %d bytes: split it", keyspace.ErrTooLarge, tooLarge.Limit)
	}
	refusal := httpapi.NewError(err)
	for _, c := range codes {
		// That a change may yet take effect matters more than why that is not known.
		if errors.Is(err, c.err) && !errors.Is(err, overlay.ErrUnknown) {
			refusal.Status, refusal.Code = c.status, c.code
			break
		}
	}
	refusal.Message = editorKey.ReplaceAllString(refusal.Message, "${1}...")
	return refusal
}

// Invalid returns the error for a request that is well formed, but asks for what cannot be.
func Invalid(cause error) error { return fmt.Errorf("%w: %w", edit.ErrInvalid, cause) }
