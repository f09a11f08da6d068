package api

import (
	_ "embed" // for the description
	"net/http"
)

const openAPIPath = "/v1/openapi.json"

// description is not generated. Tests hold it to the routes, codes and answers.
//
//go:embed openapi.json
var description []byte

func openAPI(w http.ResponseWriter, _ *http.Request) error {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	writePaced(w, description)
	return nil
}
