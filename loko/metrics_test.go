package loko_test

import (
	"io"
	"net/http"
	"regexp"
	"strconv"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/proxytest"
	"github.com/loko-dns/loko/signer"
)

func TestMetrics(t *testing.T) {
	t.Parallel()
	tree := proxytest.New(t)
	tree.Apply("example.", smallZone)
	edge := tree.Join(tree.Root)
	metric := func(name string) float64 {
		response, err := http.Get(edge.APIURL() + "/metrics")
		check(t, err)
		defer response.Body.Close()
		text, err := io.ReadAll(response.Body)
		check(t, err)
		line := regexp.MustCompile(`(?m)^loko_` + name + ` (.*)$`).FindSubmatch(text)
		if line == nil {
			return -1
		}
		value, err := strconv.ParseFloat(string(line[1]), 64)
		check(t, err)
		return value
	}
	const expiry = "signature_expiry_timestamp_seconds"
	answer(t, edge)
	for name, want := range map[string]float64{"root": 0, "zones": 1, "members": 2, "dns_queries_total": 1, expiry: -1} {
		if got := metric(name); got != want {
			t.Errorf("%s is %v, want %v", name, got, want)
		}
	}
	_, err := tree.Root.Signer.StartSigning(t.Context(), "example.", signer.DefaultAlgorithm)
	check(t, err)
	if days := time.Until(time.Unix(int64(metric(expiry)), 0)).Hours() / 24; days < 15 || days > 60 {
		t.Errorf("new signatures expire in %.0f days", days)
	}
}
