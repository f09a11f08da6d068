package loko

import "net/http"

type credentials struct{}

func (*credentials) present(*http.Request, []byte) {}
