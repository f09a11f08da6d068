package text

import (
	"github.com/buger/jsonparser"

	"github.com/loko-dns/loko/traces/internal/logs/record"
	"github.com/loko-dns/loko/traces/internal/logs/stamp"
)

// members stores the strings and numbers of a JSON object where field says, if
// anywhere, and reports whether the line is such an object.
func members(line string, field func(key []byte) *string) bool {
	if line[0] != '{' {
		return false
	}
	return jsonparser.ObjectEach([]byte(line), func(key, value []byte, kind jsonparser.ValueType, _ int) (err error) {
		if into := field(key); into != nil && (kind == jsonparser.String || kind == jsonparser.Number) {
			*into, err = jsonparser.ParseString(value)
		}
		return err
	}) == nil
}

// unwrapping makes a parser also read lines that Docker, journalctl or
// CloudWatch has wrapped in JSON.
func unwrapping(parse parser) func() parser {
	return stateless(func(line string, clock *stamp.Clock, r *record.Record) record.Role {
		if line[0] != '{' {
			return parse(line, clock, r)
		}
		var message, when string
		members(line, func(key []byte) *string {
			switch string(key) {
			case "log", "message", "MESSAGE":
				return &message
			case "time", "timestamp", "@timestamp", "__REALTIME_TIMESTAMP":
				return &when
			}
			return nil
		})
		message = trim(message)
		if message == "" {
			return parse(line, clock, r)
		}
		role := parse(message, clock, r)
		if role.HasQuery() && !r.Timed {
			r.Time, r.Timed = clock.Parse(when)
		}
		return role
	})
}
