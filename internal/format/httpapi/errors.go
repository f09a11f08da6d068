package httpapi

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"unicode"

	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/format/blocks"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

// ErrNotReady means that a proxy is still starting or joining.
var ErrNotReady = errors.New("the proxy is not ready")

// ErrNotAllowed means that a proxy keeps its API to other networks than the client's.
var ErrNotAllowed = errors.New("the proxy's API is closed to this address")

// Errors in a request itself.
var (
	ErrBadRequest = errors.New("bad request")
	ErrCrossSite  = errors.New("web pages of other sites may not use this API")
	ErrNotFound   = errors.New("not found")
	ErrMethod     = errors.New("method not allowed")
)

// Codes is the stable vocabulary of errors. The first match wins, so what tells
// a writer the outcome comes first.
var Codes = []struct {
	Code   string
	Status int
	Err    error
}{
	{"already_applied", http.StatusConflict, overlay.ErrApplied},
	{"outcome_unknown", http.StatusGatewayTimeout, overlay.ErrUnknown},
	{"storage", http.StatusInsufficientStorage, overlay.ErrStorage},
	{"conflict", http.StatusConflict, keyspace.ErrConflict},
	{"private", http.StatusForbidden, keyspace.ErrPrivate},
	{"premature", http.StatusPreconditionFailed, keyspace.ErrPremature},
	{"not_joint", http.StatusUnprocessableEntity, keyspace.ErrNotJoint},
	{"not_granted", http.StatusForbidden, edit.ErrNotGranted},
	{"edit_expired", http.StatusForbidden, edit.ErrExpired},
	{"edit_misdirected", http.StatusForbidden, edit.ErrMisdirected},
	{"edit_repeated", http.StatusConflict, edit.ErrRepeated},
	{"no_signer", http.StatusFailedDependency, edit.ErrNoSigner},
	{"retired_key", http.StatusForbidden, keyspace.ErrRetired},
	{"forged", http.StatusForbidden, keyspace.ErrForged},
	{"not_admitted", http.StatusForbidden, keyspace.ErrNotAdmitted},
	{"too_large", http.StatusRequestEntityTooLarge, keyspace.ErrTooLarge},
	{"unsupported", http.StatusBadRequest, keyspace.ErrUnsupported},
	{"malformed", http.StatusBadRequest, keyspace.ErrMalformed},
	{"blocks_missing", http.StatusNotFound, blocks.ErrMissing},
	{"busy", http.StatusTooManyRequests, overlay.ErrBusy},
	{"unavailable", http.StatusServiceUnavailable, overlay.ErrUnavailable},
	{"not_ready", http.StatusServiceUnavailable, ErrNotReady},
	{"bad_request", http.StatusBadRequest, ErrBadRequest},
	{"cross_site", http.StatusForbidden, ErrCrossSite},
	{"address_not_allowed", http.StatusForbidden, ErrNotAllowed},
	{"not_found", http.StatusNotFound, ErrNotFound},
	{"method_not_allowed", http.StatusMethodNotAllowed, ErrMethod},
}

// CodeInternal is the code of every error that has no other.
const CodeInternal = "internal"

// An Error is a failure as it crosses the wire. It wraps the sentinel error
// that its code stands for.
type Error struct {
	Status  int    `json:"-"`
	Code    string `json:"code"` // empty if the answer was not from a LOKO proxy
	Message string `json:"message"`
}

// ErrorBody is the body of every refusal.
type ErrorBody struct {
	Error *Error `json:"error"`
}

func (e *Error) Error() string { return e.Message }

func (e *Error) Unwrap() error {
	for _, c := range Codes {
		if c.Code == e.Code {
			return c.Err
		}
	}
	return nil
}

// Uncertain reports whether a change that met this error may yet take effect.
func (e *Error) Uncertain() bool {
	cause := e.Unwrap()
	return errors.Is(cause, overlay.ErrUnknown) || cause == nil && e.Status >= http.StatusInternalServerError
}

// Unavailable returns an [overlay.ErrUnavailable] in other words, for a failure that need not be a timeout.
func Unavailable(message string) error {
	e := NewError(overlay.ErrUnavailable)
	e.Message = message
	return e
}

// NewError gives an error its code.
func NewError(err error) *Error {
	for _, c := range Codes {
		if errors.Is(err, c.Err) {
			return &Error{c.Status, c.Code, err.Error()}
		}
	}
	return &Error{http.StatusInternalServerError, CodeInternal, err.Error()}
}

// ReadError returns the error in a response, with a message that is safe to print.
func ReadError(resp *http.Response) *Error {
	const maxErrorSize = 16 << 10
	var body ErrorBody
	err := json.NewDecoder(io.LimitReader(resp.Body, maxErrorSize)).Decode(&body)
	if err != nil || body.Error == nil || body.Error.Code == "" {
		return &Error{Status: resp.StatusCode, Message: fmt.Sprintf(
			"the server answered with HTTP status %d, and not as a LOKO proxy does: check its URL", resp.StatusCode)}
	}
	return &Error{resp.StatusCode, body.Error.Code, strings.Map(printable, body.Error.Message)}
}

func printable(r rune) rune {
	if unicode.IsPrint(r) {
		return r
	}
	return unicode.ReplacementChar
}
