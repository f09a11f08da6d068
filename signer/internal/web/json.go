package web

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"reflect"
	"strings"
	"unicode/utf8"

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
	if !utf8.Valid(body) { // package json would store U+FFFD in silence
		return value, fmt.Errorf("%w: the body is not UTF-8: save it as that", httpapi.ErrBadRequest)
	}
	decoder := json.NewDecoder(bytes.NewReader(bytes.TrimPrefix(body, byteOrderMark)))
	if unknown == RefuseUnknown {
		decoder.DisallowUnknownFields()
	}
	if err := decoder.Decode(&value); err != nil {
		return value, fmt.Errorf("%w: the body is not JSON of the right form: %s", httpapi.ErrBadRequest, explainJSON(err))
	}
	if _, err := decoder.Token(); err != io.EOF {
		return value, fmt.Errorf("%w: text follows the JSON: send one object", httpapi.ErrBadRequest)
	}
	return value, nil
}

// explainJSON speaks of the JSON, where package json speaks of Go.
func explainJSON(err error) string {
	if errors.Is(err, io.EOF) {
		return "it is empty"
	}
	mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err)
	if !ok {
		return strings.TrimPrefix(err.Error(), "json: ")
	}
	wanted := "a whole number that is in range, without quotes"
	switch mismatch.Type.Kind() {
	case reflect.Slice:
		wanted = "a list, in [ ]"
	case reflect.Struct, reflect.Map:
		wanted = "an object, in { }"
	case reflect.String:
		wanted = "text in quotes"
	case reflect.Bool:
		wanted = "true or false"
	}
	return fmt.Sprintf("%s needs %s", cmp.Or(mismatch.Field, "it"), wanted)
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
