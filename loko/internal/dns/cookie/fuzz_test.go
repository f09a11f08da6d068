package cookie_test

import (
	"reflect"
	"testing"

	"github.com/loko-dns/loko/internal/testing/fuzztest"
	"github.com/loko-dns/loko/loko/internal/dns/cookie"
)

func FuzzSecretFile(f *testing.F) {
	f.Add("000102030405060708090a0b0c0d0e0f\r\nFFEEDDCCBBAA99887766554433221100\n")
	f.Add("hmac-md5:a\\032b:c2VjcmV0\nother:c2VjcmV0\n")
	file := fuzztest.NewFile(f, "secrets")
	f.Fuzz(func(t *testing.T, text string) {
		secrets, err := cookie.ReadFile(file.Holding(t, []byte(text)))
		if (err == nil) != (len(secrets) > 0) {
			t.Fatalf("got %d secrets, %v", len(secrets), err)
		}
		if saved, ok := fuzztest.FromWindows(text); ok && len(saved) < 1<<10 {
			if again, _ := cookie.ReadFile(file.Holding(t, saved)); !reflect.DeepEqual(again, secrets) {
				t.Fatalf("%x in UTF-8, but %x in UTF-16", secrets, again)
			}
		}
	})
}
