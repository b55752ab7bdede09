// The Go contender. It takes a job as name=value arguments and answers with a line of JSON, as
// src/protocol.rs describes; its constants are those of src/recipe.rs. With no arguments it
// prints its version.
package main

import (
	"fmt"
	"io"
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

type job map[string]string

func (j job) number(name string) int {
	value, err := strconv.ParseFloat(j[name], 64)
	if err != nil {
		panic(fmt.Sprintf("argument %s: %v", name, err))
	}
	return int(value)
}

func (j job) window() time.Duration { return time.Duration(j.number("window")) }

type answer struct {
	nanos      float64 // of one iteration
	iterations int
	checksum   uint64
	metrics    map[string]float64
}

var workloads = map[string]func(job) answer{
	"pool_cycle":       poolCycle,
	"pool_handoff":     poolHandoff,
	"expensive_new":    expensiveNew,
	"buffers":          buffers,
	"alloc_sizes":      allocSizes,
	"binary_trees":     binaryTrees,
	"gcbench":          gcbench,
	"splay":            splay,
	"records":          records,
	"requests":         requests,
	"mark":             mark,
	"empty_collection": emptyCollection,
	"start_up":         startUp,
}

func main() {
	if len(os.Args) == 1 {
		fmt.Println(runtime.Version())
		return
	}
	j := job{}
	for _, argument := range os.Args[1:] {
		name, value, _ := strings.Cut(argument, "=")
		j[name] = value
	}
	if _, fixed := j["heap"]; fixed {
		// Go's way to make the most of a given amount of memory: collect only when it is used up.
		debug.SetGCPercent(-1)
		debug.SetMemoryLimit(int64(j.number("heap")))
	}
	a := workloads[j["workload"]](j)
	var metrics []string
	for name, value := range a.metrics {
		metrics = append(metrics, fmt.Sprintf("%q:%f", name, value))
	}
	fmt.Printf(`{"time":%f,"iterations":%d,"checksum":%d,"metrics":{%s}}`+"\n",
		a.nanos, a.iterations, a.checksum, strings.Join(metrics, ","))
	io.Copy(io.Discard, os.Stdin)
}

// A batch does some iterations, and returns their number and their checksum.
type batch func() (int, uint64)

// repeat runs a batch on each of several goroutines: a warm-up, then the timed window.
func repeat(window time.Duration, goroutines int, work batch) answer {
	var total answer
	var lock sync.Mutex
	inParallel(goroutines, func(int) {
		runFor(window/4, work)
		elapsed, iterations, checksum := runFor(window, work)
		lock.Lock()
		defer lock.Unlock()
		total.nanos += float64(elapsed)
		total.iterations += iterations
		total.checksum += checksum
	})
	total.nanos /= float64(total.iterations)
	return total
}

func runFor(length time.Duration, work batch) (elapsed time.Duration, iterations int, checksum uint64) {
	for start := time.Now(); elapsed < length; elapsed = time.Since(start) {
		count, sum := work()
		iterations += count
		checksum += sum
	}
	return
}

func inParallel(goroutines int, work func(index int)) {
	var running sync.WaitGroup
	running.Add(goroutines)
	for index := range goroutines {
		go func() {
			defer running.Done()
			work(index)
		}()
	}
	running.Wait()
}

// once times a whole workload, and reports what the collector did during it.
func once(work func() uint64) answer {
	start := time.Now()
	checksum := work()
	elapsed := time.Since(start)
	var stats debug.GCStats
	debug.ReadGCStats(&stats)
	return answer{float64(elapsed), 1, checksum, map[string]float64{
		"collections": float64(stats.NumGC),
		// Go remembers its latest 256 pauses.
		"longest_pause_ns": float64(slices.Max(append(stats.Pause, 0))),
	}}
}

// scramble turns a counter into a random-looking number; no two collide.
func scramble(counter uint64) uint64 {
	bits := counter + 1
	for range 3 {
		bits *= 0xa3b195354a39b70d
		bits ^= bits >> 31
	}
	return bits
}
