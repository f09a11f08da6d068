// Package httpapi is what both ends of a proxy's HTTP API must agree on: paths,
// headers, bodies, errors and limits. docs/api.md is the reference.
//
// A change carries its owner's signature and a proof carries a signed head, so
// neither end has to trust the connection. Only a private keyspace asks for a
// credential.
package httpapi
