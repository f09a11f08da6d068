package editor

import (
	"net/http"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/signer/internal/web"
)

// liveCount says how many name servers hold a version, by their own word.
type liveCount struct {
	Live    int       `json:"live"`
	Total   int       `json:"total"`
	Missing []missing `json:"missing"`
}

type missing struct {
	Name   string `json:"name"`
	Reason string `json:"reason"`
}

func (t tree) live(w http.ResponseWriter, r *http.Request, z *zone) error {
	version, err := versionIn(r, "version")
	if err != nil {
		return err
	}
	copies, err := t.client.Copies(r.Context(), z.State.ID())
	if err == nil {
		web.WriteJSON(w, http.StatusOK, countLive(copies, version))
	}
	return err
}

func countLive(copies httpapi.Copies, version uint64) liveCount {
	count := liveCount{Missing: []missing{}}
	versions := copies.Versions()
	for _, p := range copies.Proxies {
		if len(p.DNS) == 0 {
			continue // it is no name server
		}
		count.Total++
		switch held, answers := versions[p.ID]; {
		case !answers:
			count.Missing = append(count.Missing, missing{p.Name, "does not answer"})
		case held == 0:
			count.Missing = append(count.Missing, missing{p.Name, "keeps no copy of this zone"})
		case held < version:
			count.Missing = append(count.Missing, missing{p.Name, "does not have it yet"})
		default:
			count.Live++
		}
	}
	return count
}
