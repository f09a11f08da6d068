package zonefile

// docs/reference/limits.md states these limits. That on an RRset, which must fit in
// one DNS message, belongs to package rrset.
const (
	maxText         = 1 << 30   // bytes in a file and all that it includes
	maxEntry        = 1 << 20   // bytes in a line, or in lines joined by parentheses
	maxIncludeDepth = 16        // files open at once, besides the first
	maxIncludes     = 10_000    // $INCLUDE directives followed in all
	maxGenerate     = 1 << 20   // records from one $GENERATE
	maxWidth        = 127       // of a number that $GENERATE writes, as in BIND
	maxRecords      = 1 << 24   // in a zone
	maxData         = 1 << 30   // bytes of names and RDATA in a zone
	maxProblems     = 100       // errors, and warnings, that are listed
	maxExcerpt      = 80        // characters of a user's word in a message
	maxTTL          = 1<<31 - 1 // RFC 2181 §8
)
