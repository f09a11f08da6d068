//go:build external

package e2e

// bindQuiet has the options with which BIND only answers: no recursion, no trust anchor to refresh, no NOTIFY and no stray files.
const bindQuiet = `  listen-on-v6 { none; };
  pid-file none;
  session-keyfile none;
  recursion no;
  dnssec-validation no;
  notify no;
`
