package api

import (
	"encoding/json"
	"net/http"
	"strconv"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
)

func writeJSON[T any](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(status)
	text, _ := json.MarshalIndent(body, "", "  ") // every body is of a plain type of ours
	writePaced(w, append(text, '\n'))
}

func writeBinary(w http.ResponseWriter, body []byte) {
	w.Header().Set("Content-Type", httpapi.BinaryType)
	w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	w.Header().Set("Cache-Control", "no-store")
	writePaced(w, body)
}

func writeHeads(w http.ResponseWriter, heads []keyspace.Head) {
	var body []byte
	for _, head := range heads {
		if head.Version > 0 {
			encoded, _ := head.MarshalBinary() // never fails
			body = append(body, encoded...)
		}
	}
	writeBinary(w, body)
}
