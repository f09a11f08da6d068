package api

import (
	"fmt"
	"maps"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/loko/internal/status/overview"
)

func loadDescription(t *testing.T) *openapi3.T {
	t.Helper()
	doc, err := openapi3.NewLoader().LoadFromData(description)
	if err == nil {
		err = doc.Validate(t.Context())
	}
	if err != nil {
		t.Fatalf("openapi.json is not valid: %v", err)
	}
	return doc
}

func wantDescribed(t *testing.T, what string, actual, described []string) {
	t.Helper()
	for _, item := range actual {
		if !slices.Contains(described, item) {
			t.Errorf("openapi.json lacks %s %s", what, item)
		}
	}
	for _, item := range described {
		if !slices.Contains(actual, item) {
			t.Errorf("openapi.json has %s %s, and the code does not", what, item)
		}
	}
}

func TestOpenAPIHasTheRoutes(t *testing.T) {
	routes := []string{"GET /", "GET /readyz", "GET /metrics"} // served outside the table
	wildcards := strings.NewReplacer("{rest...}", "{value}/{index}", "...}", "}")
	for _, e := range newHandlers(Parts{}).endpoints() {
		routes = append(routes, e.method+" "+wildcards.Replace(e.path))
	}
	var described []string
	for path, item := range loadDescription(t).Paths.Map() {
		for method, operation := range item.Operations() {
			if operation.Servers == nil { // or else it is the signer's
				described = append(described, method+" "+path)
			}
		}
	}
	wantDescribed(t, "the route", routes, described)
}

func TestOpenAPIHasTheErrorCodes(t *testing.T) {
	all := []string{fmt.Sprint(httpapi.CodeInternal, " ", http.StatusInternalServerError)}
	for _, c := range httpapi.Codes {
		all = append(all, fmt.Sprint(c.Code, " ", c.Status))
	}
	var described []string
	for _, code := range loadDescription(t).Components.Schemas["ErrorCode"].Value.OneOf {
		described = append(described, fmt.Sprint(code.Value.Enum[0], " ", code.Value.Extensions["x-status"]))
	}
	wantDescribed(t, "the code", all, described)
}

// Real answers leave out the fields of rare states, which this finds in the types.
func TestOpenAPIHasTheFields(t *testing.T) {
	schemas := loadDescription(t).Components.Schemas
	for name, body := range map[string]any{
		"Failure": httpapi.ErrorBody{}, "Tree": httpapi.Tree{}, "Status": httpapi.Status{}, "Referral": httpapi.Referral{}, "Versions": httpapi.Versions{},
		"Health": httpapi.Health{}, "Waits": httpapi.Waits{}, "Progress": httpapi.Progress{},
		"Records": recordsBody{}, "Entry": entryBody{}, "Overview": overview.Overview{}, "Page": browseBody{}, "Log": logBody{},
	} {
		compareFields(t, name, reflect.TypeOf(body), schemas[name].Value)
	}
}

func compareFields(t *testing.T, path string, goType reflect.Type, schema *openapi3.Schema) {
	t.Helper()
	switch {
	case goType.Kind() == reflect.Pointer:
		compareFields(t, path, goType.Elem(), schema)
	case goType.Kind() == reflect.Slice && schema.Items != nil:
		compareFields(t, path, goType.Elem(), schema.Items.Value)
	case goType.Kind() == reflect.Struct && schema.Format != "date-time":
		var all, required []string
		for _, field := range taggedFields(goType) {
			name, options, _ := strings.Cut(field.Tag.Get("json"), ",")
			if all = append(all, name); options == "" {
				required = append(required, name)
			}
			if property := schema.Properties[name]; property != nil {
				compareFields(t, path+"."+name, field.Type, property.Value)
			}
		}
		wantDescribed(t, "in "+path+" the field", all, slices.Collect(maps.Keys(schema.Properties)))
		wantDescribed(t, "in "+path+" the required field", required, schema.Required)
	}
}

// taggedFields is not reflect.VisibleFields, for which an embedded Version hides its own field Version.
func taggedFields(goType reflect.Type) (fields []reflect.StructField) {
	for field := range goType.Fields() {
		if tag := field.Tag.Get("json"); field.Anonymous && tag == "" {
			fields = append(fields, taggedFields(field.Type)...)
		} else if field.IsExported() && tag != "-" {
			fields = append(fields, field)
		}
	}
	return fields
}
