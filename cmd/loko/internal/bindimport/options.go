package bindimport

import (
	"cmp"
	"encoding/hex"
	"strings"
)

// carryOptions carries over the settings that concern no zone.
func carryOptions(src *source, out *output) {
	switch id := src.option("server-id"); id.Keyword(1) {
	case "none":
	case "hostname":
		src.note(id, "set nsid in %s to this machine's name", configFile)
	default:
		out.serve.text("nsid", id.Word(1))
	}
	carryCookies(src, out)
	carryRateLimit(src, out)
	carryDnstap(src, out)
}

func carryCookies(src *source, out *output) {
	const secretSize, mostSecrets = 16, 4
	if isNo(src.option("answer-cookie")) {
		out.serve.flag("no-cookies")
		return
	}
	if algorithm := src.option("cookie-algorithm"); algorithm != nil && algorithm.Keyword(1) != "siphash24" {
		src.note(algorithm, "LOKO's cookies are those of siphash24: use that wherever the secret is shared")
	}
	var secrets []string
	for _, s := range src.options.All("cookie-secret") {
		src.take(s)
		raw, err := hex.DecodeString(s.Word(1))
		if err != nil || len(raw) != secretSize || len(secrets) == mostSecrets {
			src.leaveOut(s, "LOKO takes up to %d secrets of %d hex digits each", mostSecrets, 2*secretSize)
		} else {
			secrets = append(secrets, s.Word(1)+"\n")
		}
	}
	if secrets != nil {
		out.files[cookieFile] = strings.Join(secrets, "")
		out.serve.text("cookie-secret-file", cookieFile)
	}
}

func carryRateLimit(src *source, out *output) {
	const defaultSlip = 2
	block := src.option("rate-limit")
	if isYes(src.get(scope{block}, "log-only")) {
		src.leaveOut(block, "it only logs, which LOKO cannot do: to enforce a limit, set rate-limit in %s", configFile)
		return
	}
	src.open(block)
	limit := src.get(scope{block}, "all-per-second")
	if rate := limit.Word(1); rate == "" || rate == "0" {
		limit = src.get(scope{block}, "responses-per-second")
	}
	rate := src.number(limit, limit.Word(1), 0)
	if rate == 0 {
		return
	}
	if limit.Keyword(0) == "responses-per-second" {
		src.note(limit, "LOKO counts all responses to a network together, not each answer apart: "+
			"raise rate-limit in %s above what your busiest resolver sends", configFile)
	}
	slip := src.get(scope{block}, "slip")
	out.serve.number("rate-limit", rate)
	out.serve.number("rate-limit-slip", src.number(slip, slip.Word(1), defaultSlip))
}

func carryDnstap(src *source, out *output) {
	kinds, to := src.option("dnstap"), src.option("dnstap-output")
	switch {
	case kinds == nil || to == nil:
		if alone := cmp.Or(kinds, to); alone != nil {
			src.leaveOut(alone, "dnstap and dnstap-output work only together")
		}
		return
	case to.Keyword(1) == "unix":
		out.serve.text("dnstap", "unix:"+src.absolute(to.Word(2)))
	default:
		const file = "queries.dnstap"
		out.serve.text("dnstap", file)
		src.note(to, "LOKO writes %s beside %s, to leave BIND's file alone, and does not rotate it", file, configFile)
	}
	if all := kinds.All("all"); all == nil || len(all[0].Words) > 1 {
		src.note(kinds, "LOKO logs every query and response: filter them where they are read")
	}
}
