package api

import "net/http"

const openAPIPath = "/v1/openapi.json"

func (h *handler) openAPI(http.ResponseWriter, *http.Request) error { return errNotFound }
