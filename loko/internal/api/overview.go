package api

import "net/http"

const overviewPath = "/v1/overview"

func (h *handler) overview(http.ResponseWriter, *http.Request) error { return errNotFound }
