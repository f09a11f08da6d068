package httpapi

import (
	"fmt"
	"strings"

	"github.com/loko-dns/loko/keyspace"
)

// CloneAdvice is the next step for a [Clone].
const CloneAdvice = "keep the first and stop the other, " +
	"which can join again with an empty data folder and a token from `loko invite`"

// A Clone is a proxy that runs more than once, from copies of its data folder.
type Clone struct {
	ID   keyspace.ID `json:"id"`
	Name string      `json:"name"`
	// Addresses are the copies' overlay addresses. The first copy acts for the proxy.
	Addresses []string `json:"addresses"`
}

// String names the copies, and the next step.
func (c Clone) String() string {
	return fmt.Sprintf("copies of the data folder of proxy %s run at %s: %s",
		c.Name, strings.Join(c.Addresses, " and "), CloneAdvice)
}
