// binary_trees and gcbench. Their checksums count the nodes of every tree built.
package main

import "sync/atomic"

const (
	smallestTree = 4
	gcbenchArray = 500_000
)

func nodesAt(depth int) int { return 2<<depth - 1 }

type node struct{ left, right *node }

func build(depth int) *node {
	if depth == 0 {
		return &node{}
	}
	return &node{build(depth - 1), build(depth - 1)}
}

func (n *node) count() uint64 {
	if n.left == nil {
		return 1
	}
	return 1 + n.left.count() + n.right.count()
}

func binaryTrees(j job) answer {
	largest, threads := j.number("depth"), j.number("threads")
	return once(func() uint64 {
		var total atomic.Uint64
		total.Add(build(largest + 1).count())
		longLived := build(largest)
		inParallel(threads, func(thread int) {
			var nodes uint64
			for depth := smallestTree; depth <= largest; depth += 2 {
				for tree := thread; tree < 1<<(largest-depth+smallestTree); tree += threads {
					nodes += build(depth).count()
				}
			}
			total.Add(nodes)
		})
		return total.Load() + longLived.count()
	})
}

// A gcbench node also carries two integers.
type wideNode struct {
	left, right *wideNode
	data        [2]int32
}

func bottomUp(depth int) *wideNode {
	if depth == 0 {
		return new(wideNode)
	}
	return &wideNode{left: bottomUp(depth - 1), right: bottomUp(depth - 1)}
}

// topDown hangs new children from a node that already exists.
func (n *wideNode) topDown(depth int) *wideNode {
	if depth > 0 {
		n.left, n.right = new(wideNode), new(wideNode)
		n.left.topDown(depth - 1)
		n.right.topDown(depth - 1)
	}
	return n
}

func (n *wideNode) size() uint64 {
	if n.left != nil {
		return 1 + n.left.size() + n.right.size()
	}
	return 1
}

func gcbench(j job) answer {
	largest := j.number("depth")
	return once(func() uint64 {
		total := bottomUp(largest + 2).size()
		longLived := new(wideNode).topDown(largest)
		array := make([]float64, gcbenchArray)
		for i := range gcbenchArray / 2 {
			array[i] = 1 / float64(i+1)
		}
		for depth := smallestTree; depth <= largest; depth += 2 {
			trees := 2 * nodesAt(largest+2) / nodesAt(depth)
			for range trees {
				total += new(wideNode).topDown(depth).size()
			}
			for range trees {
				total += bottomUp(depth).size()
			}
		}
		for _, element := range array {
			if element > 0 {
				total++
			}
		}
		return total + longLived.size()
	})
}
