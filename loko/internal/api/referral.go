package api

import "net/http"

// ReferralPath lists the proxies that a client may use.
const ReferralPath = "/v1/referral"

func (h *handler) referral(http.ResponseWriter, *http.Request) error { return errNotFound }
