//go:build linux

package server

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"strconv"
)

// bindConfig has no recursion and no trust anchor to refresh, and NOTIFY goes
// only where a zone says. So BIND sends nothing beyond loopback.
const bindConfig = `options {
  directory %[3]q;
  listen-on port %[2]d { %[1]s; };
  listen-on-v6 { none; };
  pid-file none;
  session-keyfile none;
  recursion no;
  dnssec-validation no;
  minimal-responses yes;
  allow-transfer { 127.0.0.1; };
  notify explicit;
  notify-delay 0;
  notify-rate 10000;
  serial-query-rate 10000;
};
controls { };
logging {
  channel warnings { stderr; severity warning; };
  category default { warnings; };
};
dnssec-policy bench {
  dnskey-ttl 300;
  keys {
    ksk lifetime unlimited algorithm ecdsap256sha256;
    zsk lifetime unlimited algorithm ecdsap256sha256;
  };
};
`

// StartWithSecondary runs two BINDs: a primary, and a secondary that it notifies at once.
func (p Program) StartWithSecondary(ctx context.Context, o Options) (primary, secondary *Server, err error) {
	if o.notify, err = freeAddr(); err != nil {
		return nil, nil, err
	}
	if primary, err = p.Start(ctx, o); err != nil {
		return nil, nil, err
	}
	if secondary, err = p.Start(ctx, Options{Dir: o.Dir, Zones: o.Zones, dns: o.notify, upstream: primary}); err != nil {
		primary.Stop()
		return nil, nil, err
	}
	return primary, secondary, nil
}

func configureBIND(ctx context.Context, s *Server) (launch, error) {
	o := s.options
	config := fmt.Appendf(nil, bindConfig, s.DNS.Addr(), s.DNS.Port(), s.dir)
	if o.Key != nil {
		config = fmt.Appendf(config, "key %q { algorithm hmac-sha256; secret %q; };\n", o.Key.Name, o.Key.Secret)
	}
	for _, zone := range o.Zones {
		settings, err := bindZone(ctx, s, zone)
		if err != nil {
			return launch{}, err
		}
		config = fmt.Appendf(config, "zone %q { %s };\n", zone.Origin, settings)
	}
	path := s.path("named.conf")
	cmd := exec.Command(s.program.binary, "-f", "-4", "-L", s.path("log"), "-n", strconv.Itoa(len(o.Cores)), "-c", path)
	return launch{cmd, s.answersSOA}, os.WriteFile(path, config, 0o600)
}

func bindZone(ctx context.Context, s *Server, zone ZoneFile) (settings string, err error) {
	o, own := s.options, s.path(zone.Origin+"zone")
	if o.upstream != nil {
		primary := o.upstream.DNS
		return fmt.Sprintf("type secondary; file %q; primaries { %s port %d; };", own, primary.Addr(), primary.Port()), nil
	}
	// BIND keeps its journal beside the file, and later replaces the file.
	if o.Sign {
		settings, err = "dnssec-policy bench; ", signForBIND(ctx, s.dir, zone, own)
	} else if !s.restarted {
		err = os.Symlink(zone.Path, own)
	}
	if o.Key != nil {
		settings += fmt.Sprintf("allow-update { key %q; }; ", o.Key.Name)
	}
	if o.notify.IsValid() {
		settings += fmt.Sprintf("also-notify { %s port %d; }; ", o.notify.Addr(), o.notify.Port())
	}
	return fmt.Sprintf("%stype primary; file %q;", settings, own), err
}

// signForBIND signs beforehand what BIND would sign while it is being measured.
func signForBIND(ctx context.Context, dir string, zone ZoneFile, signed string) error {
	for _, words := range [][]string{
		{"dnssec-keygen", "-a", "ECDSAP256SHA256", "-L", "300", "-f", "KSK", zone.Origin},
		{"dnssec-keygen", "-a", "ECDSAP256SHA256", "-L", "300", zone.Origin},
		{"dnssec-signzone", "-S", "-P", "-x", "-o", zone.Origin, "-f", signed, zone.Path},
	} {
		cmd := exec.CommandContext(ctx, words[0], words[1:]...)
		cmd.Dir = dir
		if _, err := output(cmd); err != nil {
			return err
		}
	}
	return nil
}
