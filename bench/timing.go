//go:build linux

package main

import (
	"slices"
	"time"
)

// timeRepeatedly calls take for d, and at least once, and returns the times that it gave.
func timeRepeatedly(d time.Duration, take func() (time.Duration, error)) ([]time.Duration, error) {
	var times []time.Duration
	for began := time.Now(); len(times) == 0 || time.Since(began) < d; {
		took, err := take()
		if err != nil {
			return nil, err
		}
		times = append(times, took)
	}
	return times, nil
}

// percentile sorts the times, and returns in the given unit the one that percent of them do not exceed.
func percentile(times []time.Duration, percent int, unit time.Duration) float64 {
	slices.Sort(times)
	return float64(times[(len(times)*percent-1)/100]) / float64(unit)
}
