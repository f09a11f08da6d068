// Package fuzz holds the fuzz targets that need only what their parsers export.
// Together they cost one instrumented build, and not one each.
package fuzz
