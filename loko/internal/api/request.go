package api

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
)

// withID makes a route of one that is about the keyspace in its path.
func withID(next func(http.ResponseWriter, *http.Request, keyspace.ID) error) route {
	return func(w http.ResponseWriter, r *http.Request) error {
		id, err := keyspace.ParseID(r.PathValue("id"))
		if err != nil {
			return badRequest(err)
		}
		return next(w, r, id)
	}
}

// number returns a parameter of the query, which is 0 if it is absent.
func number(r *http.Request, name string) (uint64, error) {
	text := r.URL.Query().Get(name)
	n, err := strconv.ParseUint(text, 10, 64)
	if err != nil && text != "" {
		return 0, fmt.Errorf("%w: %s is %.32q: use a whole number", httpapi.ErrBadRequest, name, text)
	}
	return n, nil
}

// maxSearch leaves room for the longest name, with every byte escaped.
const maxSearch = 1024

// textOf returns a parameter of the query that is a search or a name.
func textOf(r *http.Request, parameter string) (string, error) {
	text := r.URL.Query().Get(parameter)
	if len(text) > maxSearch {
		return "", fmt.Errorf("%w: a %s may have %d bytes: shorten it", httpapi.ErrBadRequest, parameter, maxSearch)
	}
	return text, nil
}

var (
	errSpansTooLarge = fmt.Errorf("%w: spans may take %d bytes: ask for fewer and wider ones",
		keyspace.ErrTooLarge, httpapi.MaxSpanBytes)
	errBlockTooLarge = fmt.Errorf("%w: send one block, or one list, in each request", keyspace.ErrTooLarge)
)

// readBody returns a request's body, or tooLarge if that is over the limit.
func readBody(w http.ResponseWriter, r *http.Request, limit int64, tooLarge error) ([]byte, error) {
	paced := pace(w, r.Body)
	defer paced.stop()
	body, err := io.ReadAll(io.LimitReader(paced, limit+1))
	if err != nil {
		return nil, badRequest(err)
	}
	if int64(len(body)) > limit {
		return nil, tooLarge
	}
	return body, nil
}

func readSpans(w http.ResponseWriter, r *http.Request) ([]keyspace.Span, error) {
	body, err := readBody(w, r, httpapi.MaxSpanBytes, errSpansTooLarge)
	if err != nil {
		return nil, err
	}
	return httpapi.ParseSpans(body)
}

// badRequest keeps only the text of its cause, so that the code is bad_request.
func badRequest(cause error) error {
	return fmt.Errorf("%w: %s", httpapi.ErrBadRequest, cause.Error())
}

func interrupted(err error) bool {
	return errors.Is(err, context.DeadlineExceeded) || errors.Is(err, context.Canceled)
}
