package rrsets_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"

	"github.com/loko-dns/loko/internal/testing/webtest"
)

func TestExchangesFitTheOpenAPIDescription(t *testing.T) {
	t.Parallel()
	r := webtest.New(t)
	c := r.Editor("script", "**.lab.example.com")
	doc, err := openapi3.NewLoader().LoadFromData([]byte(webtest.Client{T: t, URL: r.Root.APIURL()}.Get("/v1/openapi.json").Body))
	r.Check(err)
	for _, name := range []string{"Replacement", "Outcome"} { // which leave room for new fields
		doc.Components.Schemas[name].Value.WithoutAdditionalProperties()
	}
	item := doc.Paths.Value("/v1/records/{name}/{type}")
	for _, e := range []struct {
		method, path, body string
		status             int
	}{
		{http.MethodPut, host + "MX", `{"data": ["10 mail.example.com"], "ttl": 60, "message": "m"}`, http.StatusOK},
		{http.MethodDelete, host + "MX?message=m", "", http.StatusOK},
		{http.MethodPut, host + "A", `{"data": ["x"]}`, http.StatusUnprocessableEntity},
		{http.MethodDelete, host + "NS", "", http.StatusForbidden},
	} {
		reply := c.Do(e.method, e.path, e.body).Want(e.status)
		request, err := http.NewRequestWithContext(t.Context(), e.method, e.path, strings.NewReader(e.body))
		r.Check(err)
		request.Header.Set("Content-Type", "application/json")
		asked := &openapi3filter.RequestValidationInput{
			Request: request, PathParams: map[string]string{"name": "a.lab.example.com", "type": "A"},
			Route:   &routers.Route{Spec: doc, PathItem: item, Method: e.method, Operation: item.GetOperation(e.method)},
			Options: &openapi3filter.Options{AuthenticationFunc: openapi3filter.NoopAuthenticationFunc},
		}
		r.Check(openapi3filter.ValidateRequest(t.Context(), asked))
		answered := &openapi3filter.ResponseValidationInput{RequestValidationInput: asked, Status: reply.Status, Header: reply.Header}
		r.Check(openapi3filter.ValidateResponse(t.Context(), answered.SetBodyBytes([]byte(reply.Body))))
	}
}
