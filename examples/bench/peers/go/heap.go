// The workloads that time one thing of the heap's: allocating, marking, collecting, starting.
package main

import (
	"runtime"
	"runtime/debug"
	"slices"
	"time"
)

// touch writes to each page of a buffer, and returns how many that is.
func touch(buffer []byte) (pages uint64) {
	for offset := 0; offset < len(buffer); offset += 4096 {
		buffer[offset] = 1
		pages++
	}
	return
}

var kept [64][]byte

func allocSizes(j job) answer {
	size := j.number("size")
	return repeat(j.window(), 1, func() (_ int, pages uint64) {
		for slot := range kept {
			kept[slot] = make([]byte, size)
			pages += touch(kept[slot])
		}
		return len(kept), pages
	})
}

// collections collects once to warm up, then for the window. The checksum is Go's own count.
func collections(window time.Duration) answer {
	runtime.GC()
	var before, after debug.GCStats
	debug.ReadGCStats(&before)
	var times []time.Duration
	for start := time.Now(); len(times) == 0 || time.Since(start) < window; {
		began := time.Now()
		runtime.GC()
		times = append(times, time.Since(began))
	}
	debug.ReadGCStats(&after)
	slices.Sort(times)
	median := (times[len(times)/2] + times[(len(times)-1)/2]) / 2
	pause := (after.PauseTotal - before.PauseTotal) / time.Duration(len(times))
	return answer{float64(median), len(times), uint64(after.NumGC - before.NumGC),
		map[string]float64{"pause_ns": float64(pause)}}
}

func emptyCollection(j job) answer { return collections(j.window()) }

func mark(j job) answer {
	runtime.GOMAXPROCS(j.number("threads"))
	debug.SetGCPercent(-1)
	shapes := map[string]func(int) *node{"tree": balanced, "list": list, "graph": graph}
	objects := j.number("objects")
	root := shapes[j["shape"]](objects)
	result := collections(j.window())
	result.nanos /= float64(objects)
	result.checksum = 0
	if j["shape"] == "tree" {
		result.checksum = root.countUneven()
	} else {
		for ; root != nil; root = root.left {
			result.checksum++
		}
	}
	return result
}

func balanced(objects int) *node {
	if objects == 0 {
		return nil
	}
	return &node{balanced(objects / 2), balanced((objects - 1) / 2)}
}

func (n *node) countUneven() uint64 {
	if n == nil {
		return 0
	}
	return 1 + n.left.countUneven() + n.right.countUneven()
}

func list(objects int) (head *node) {
	for range objects {
		head = &node{left: head}
	}
	return
}

func graph(objects int) (head *node) {
	nodes := make([]*node, objects)
	for i := range nodes {
		other := scramble(uint64(i)) % uint64(i+1)
		nodes[i] = nodes[other]
		nodes[other] = new(node)
	}
	for i, n := range nodes {
		n.left, n.right = head, nodes[scramble(uint64(objects+i))%uint64(objects)]
		head = n
	}
	return
}

func startUp(job) answer {
	escaped = []byte{1}
	return answer{iterations: 1, checksum: uint64(escaped[0])}
}
