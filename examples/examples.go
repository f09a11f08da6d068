// Package examples holds the example files that the loko command has built in.
package examples

import _ "embed"

// Zone is the text of example.com.zone, which `loko demo` serves.
//
//go:embed example.com.zone
var Zone string
