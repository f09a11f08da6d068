package loko

import "github.com/loko-dns/loko/internal/plan/placement"

// PlacementOptions turn on placement by budget, as docs/reference/placement.md describes.
// Their fields follow the flags of `loko serve`: Budget, LinkPrices, StoragePrices,
// Shares, Capacities, Fraction, LeastReads, Period and Deadline. A LeastReads of
// zero lets even an idle keyspace move.
type PlacementOptions = placement.Options
