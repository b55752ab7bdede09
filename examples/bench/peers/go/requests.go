// requests, as src/child/requests.rs and src/child/managed/requests.rs describe it.
package main

import (
	"slices"
	"strings"
	"time"
)

const (
	documentDepth = 3
	sentence      = "the quick brown fox jumps over the lazy dog, twice"
)

// A document is a string, a []any or a map[uint64]any, as encoding/json would make it but for the
// interned keys.
func document(bits uint64, depth int) any {
	if depth == 0 {
		start := bits >> 8 % 16
		return strings.Clone(sentence[start : start+4+bits>>16%24])
	}
	entries := 2 + bits>>8%5
	if bits%2 == 0 {
		var array []any
		for index := range entries {
			array = append(array, document(scramble(bits>>4+index), depth-1))
		}
		return array
	}
	fields := map[uint64]any{}
	for field := range entries {
		fields[field] = document(scramble(bits>>4+field), depth-1)
	}
	return fields
}

func weighDocument(value any) (weight uint64) {
	switch v := value.(type) {
	case string:
		weight = uint64(len(v)) + uint64(v[0])
	case []any:
		weight = 1
		for _, entry := range v {
			weight += weighDocument(entry)
		}
	case map[uint64]any:
		weight = 2
		for field := range uint64(len(v)) {
			weight += weighDocument(v[field])
		}
	}
	return
}

// closedLoop returns the whole time, and the longest from the end of one request to that of the next.
func closedLoop(requests int, serve func()) (elapsed, longestGap time.Duration) {
	start := time.Now()
	for range requests {
		serve()
		now := time.Since(start)
		elapsed, longestGap = now, max(longestGap, now-elapsed)
	}
	return
}

// openLoop returns the 99.9th percentile of the requests' times from when they were due.
func openLoop(requests, rate int, serve func()) time.Duration {
	latencies := make([]time.Duration, requests)
	start := time.Now()
	for index := range latencies {
		due := time.Duration(index) * time.Second / time.Duration(rate)
		for time.Since(start) < due {
		}
		serve()
		latencies[index] = time.Since(start) - due
	}
	slices.Sort(latencies)
	return latencies[requests-1-requests/1000]
}

func requests(j job) answer {
	documents, backToBack, rate := uint64(j.number("documents")), j.number("back_to_back"), j.number("rate")
	var elapsed, longestGap, p999 time.Duration
	result := once(func() (weight uint64) {
		cache := make([]any, documents)
		for serial := range documents {
			cache[serial] = document(scramble(serial), documentDepth)
		}
		serial := documents
		serve := func() {
			bits := scramble(serial)
			serial++
			value := document(bits, documentDepth)
			if bits>>16%100 == 0 {
				cache[bits>>32%documents] = value
			}
			weight += weighDocument(value)
		}
		elapsed, longestGap = closedLoop(backToBack, serve)
		p999 = openLoop(j.number("paced"), rate, serve)
		for _, value := range cache {
			weight += weighDocument(value)
		}
		return
	})
	result.nanos, result.iterations = float64(elapsed)/float64(backToBack), backToBack
	result.metrics["requests_per_second"] = float64(backToBack) / elapsed.Seconds()
	result.metrics["longest_gap_ns"] = float64(longestGap)
	result.metrics["p999_ns"] = float64(p999)
	result.metrics["arrivals_per_second"] = float64(rate)
	return result
}
