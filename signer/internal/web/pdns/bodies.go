package pdns

import "encoding/json"

type failure struct {
	Error string `json:"error"`
}

type result struct {
	Result string `json:"result"`
}

type apiVersion struct {
	URL     string `json:"url"`
	Version int    `json:"version"`
}

type server struct {
	Type       string `json:"type"`
	ID         string `json:"id"`
	DaemonType string `json:"daemon_type"`
	Version    string `json:"version"`
	URL        string `json:"url"`
	ConfigURL  string `json:"config_url"`
	ZonesURL   string `json:"zones_url"`
}

// localhost gives the version of PowerDNS that the tests compare with, since clients choose their requests by it.
var localhost = server{
	Type: "Server", ID: "localhost", DaemonType: "authoritative", Version: "4.7.0", URL: serverPath,
	ConfigURL: serverPath + "/config{/config_setting}", ZonesURL: zonesPath + "{/zone}",
}

// A zoneSummary is a zone without its RRsets.
type zoneSummary struct {
	ID             string   `json:"id"`
	Name           string   `json:"name"`
	URL            string   `json:"url"`
	Kind           string   `json:"kind"`
	Serial         uint32   `json:"serial"`
	EditedSerial   uint32   `json:"edited_serial"`
	NotifiedSerial uint32   `json:"notified_serial"`
	DNSSEC         bool     `json:"dnssec"`
	Masters        []string `json:"masters"`
	Account        string   `json:"account"`
}

// A recordSet is an RRset as it is read.
type recordSet struct {
	Name     string    `json:"name"`
	Type     string    `json:"type"`
	TTL      uint32    `json:"ttl"`
	Records  []record  `json:"records"`
	Comments []comment `json:"comments"`
}

type record struct {
	Content  string `json:"content"`
	Disabled bool   `json:"disabled"`
}

type comment struct {
	Content string `json:"content"`
}

// A newZone asks for a zone. Its RRsets need no changetype.
type newZone struct {
	Name        string   `json:"name"`
	Kind        string   `json:"kind"`
	DNSSEC      bool     `json:"dnssec"`
	ZoneFile    string   `json:"zone"`
	Nameservers []string `json:"nameservers"`
	RRsets      []change `json:"rrsets"`
}

type patch struct {
	RRsets []change `json:"rrsets"`
}

// A change is an RRset as it is written. A list that is absent is nil, and one that is empty is not.
type change struct {
	Name       string      `json:"name"`
	Type       string      `json:"type"`
	ChangeType string      `json:"changetype"`
	TTL        json.Number `json:"ttl"` // which shell scripts put in quotes
	Records    []record    `json:"records"`
	Comments   []comment   `json:"comments"`
}
