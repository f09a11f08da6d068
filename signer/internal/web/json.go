package web

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"

	"github.com/loko-dns/loko/internal/format/httpapi"
)

// Unknown says what to do with a field that a type lacks.
type Unknown bool

// A protocol of our own refuses such a field, which is most likely a slip.
const (
	IgnoreUnknown Unknown = false
	RefuseUnknown Unknown = true
)

var byteOrderMark = []byte("\uFEFF")

// ReadJSON reads a request's body, whatever its Content-Type, which curl sets to a form's.
func ReadJSON[T any](r *http.Request, unknown Unknown) (value T, _ error) {
	body, err := io.ReadAll(r.Body)
	if err != nil {
		return value, fmt.Errorf("%w: the body did not arrive whole: %w", httpapi.ErrBadRequest, err)
	}
	decoder := json.NewDecoder(bytes.NewReader(bytes.TrimPrefix(body, byteOrderMark)))
	if unknown == RefuseUnknown {
		decoder.DisallowUnknownFields()
	}
	if err := decoder.Decode(&value); err != nil {
		return value, fmt.Errorf("%w: the body is not JSON of the right form: %w", httpapi.ErrBadRequest, err)
	}
	if _, err := decoder.Token(); err != io.EOF {
		return value, fmt.Errorf("%w: text follows the JSON: send one object", httpapi.ErrBadRequest)
	}
	return value, nil
}

// WriteJSON answers with a value. Some clients take no other media type than exactly this one.
func WriteJSON[T any](w http.ResponseWriter, status int, value T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(value) // the client may have gone
}

// Refuse is the [Refuser] of LOKO's own protocols, whose errors look like a proxy's.
func Refuse(w http.ResponseWriter, refusal *httpapi.Error) {
	if refusal.Status == http.StatusUnauthorized {
		w.Header().Set("WWW-Authenticate", "Bearer")
	}
	WriteJSON(w, refusal.Status, httpapi.ErrorBody{Error: refusal})
}
