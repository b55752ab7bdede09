// The workloads on sync.Pool. In the first two, the checksum counts the gets that were hits.
package main

import (
	"runtime"
	"sync"
	"time"
)

const (
	getsPerBatch   = 20_000
	heldAtOnce     = 100
	starvedPuts    = 67
	handoffBatch   = 512
	handoffBacklog = 4
)

// One cache line, whose first word says whether it has been used before.
type object [8]uint64

var objects = sync.Pool{New: func() any { return new(object) }}

func (o *object) use() (hit uint64) {
	hit, o[0] = o[0], 1
	return
}

func getAll(held []*object) (hits uint64) {
	for i := range held {
		held[i] = objects.Get().(*object)
		hits += held[i].use()
	}
	return
}

func putAll(held []*object) {
	for _, item := range held {
		objects.Put(item)
	}
}

func poolCycle(j job) answer {
	patterns := map[string]batch{"put_get": putGet, "overflow": overflow, "starvation": starvation}
	return repeat(j.window(), j.number("threads"), patterns[j["pattern"]])
}

func putGet() (iterations int, hits uint64) {
	for range getsPerBatch {
		item := objects.Get().(*object)
		hits += item.use()
		objects.Put(item)
	}
	return getsPerBatch, hits
}

func overflow() (iterations int, hits uint64) {
	var held [heldAtOnce]*object
	for range getsPerBatch / heldAtOnce {
		hits += getAll(held[:])
		putAll(held[:])
	}
	return getsPerBatch / heldAtOnce, hits
}

// Tokens cost nothing to make: each is a pointer to one of these.
var freshToken, usedToken uint64 = 0, 1

var tokens = sync.Pool{New: func() any { return &freshToken }}

func starvation() (iterations int, hits uint64) {
	for range getsPerBatch / heldAtOnce {
		for range heldAtOnce {
			hits += *tokens.Get().(*uint64)
		}
		for range starvedPuts {
			tokens.Put(&usedToken)
		}
	}
	return getsPerBatch / heldAtOnce, hits
}

func poolHandoff(j job) answer {
	messages := make(chan []*object, handoffBacklog)
	defer close(messages)
	go func() {
		for message := range messages {
			putAll(message)
		}
	}()
	// One for each place in the channel and one for each end, so the messages make no garbage.
	storage := new([handoffBacklog + 2][handoffBatch]*object)
	sent := 0
	return repeat(j.window(), 1, func() (int, uint64) {
		message := storage[sent%len(storage)][:]
		sent++
		hits := getAll(message)
		messages <- message
		return handoffBatch, hits
	})
}

// Storing to it keeps an allocation on the heap.
var escaped []byte

func expensiveNew(j job) answer {
	ballast := make([]byte, 8<<20)
	constructions := 0
	pool := sync.Pool{New: func() any {
		constructions++
		time.Sleep(time.Millisecond)
		return new(object)
	}}
	rounds := j.number("rounds")
	result := once(func() (uses uint64) {
		var held [heldAtOnce]*object
		for range rounds {
			for i := range held {
				held[i] = pool.Get().(*object)
				held[i].use()
				escaped = make([]byte, 32<<10)
			}
			for i, item := range held {
				uses += item[0]
				pool.Put(item)
				held[i] = nil
			}
		}
		return
	})
	runtime.KeepAlive(ballast)
	result.nanos /= float64(rounds)
	result.metrics["constructions"] = float64(constructions)
	return result
}

func buffers(j job) answer {
	size := j.number("size")
	count := min(max((1<<20)/size, 16), 4096)
	if j["source"] == "fresh" {
		return repeat(j.window(), 1, func() (_ int, pages uint64) {
			for range count {
				escaped = make([]byte, size)
				pages += touch(escaped)
			}
			return count, pages
		})
	}
	// A pointer to the slice, or each Put would allocate a copy of its header.
	pool := sync.Pool{New: func() any {
		buffer := make([]byte, size)
		return &buffer
	}}
	return repeat(j.window(), 1, func() (_ int, pages uint64) {
		for range count {
			buffer := pool.Get().(*[]byte)
			pages += touch(*buffer)
			pool.Put(buffer)
		}
		return count, pages
	})
}
