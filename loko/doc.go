// Package loko is LOKO's service: a [Proxy] that serves owner-signed keyspaces
// over DNS and HTTP, and a [Client] that verifies all that a proxy tells it.
//
// Changes are made with package signer, and package keyspace defines the data.
//
// Exported names stay compatible. Structs may gain fields whose zero values
// keep today's behaviour.
package loko
