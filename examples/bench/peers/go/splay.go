// A splay tree whose nodes are replaced at random, each with a payload of its own size.
package main

import "math/bits"

// A piece of payload: a link, and a pointer-free block that ends with its own length in words.
type piece struct {
	next  *piece
	block []uint64
}

type side int

const (
	lower side = iota
	higher
)

type splayNode struct {
	key      uint64
	payload  *piece
	children [2]*splayNode
}

func (n *splayNode) sideFor(key uint64) side {
	if key > n.key {
		return higher
	}
	return lower
}

func newSplayNode(key uint64) *splayNode {
	var payload *piece
	for i := range key%32 + 1 {
		words := 4<<(key>>(2*i)&3) - 2
		block := make([]uint64, words)
		block[words-1] = uint64(words)
		payload = &piece{payload, block}
	}
	return &splayNode{key: key, payload: payload}
}

// raise splays top-down: it returns the same tree with key, or a neighbour of it, at the root.
func raise(root *splayNode, key uint64) *splayNode {
	// The nodes passed on the way down gather in two trees; each hook is where the next one goes.
	var passed [2]*splayNode
	hooks := [2]**splayNode{&passed[lower], &passed[higher]}
	for root.key != key {
		way := root.sideFor(key)
		next := root.children[way]
		if next != nil && next.key != key && next.sideFor(key) == way {
			root.children[way], next.children[1-way] = next.children[1-way], root
			root, next = next, next.children[way]
		}
		if next == nil {
			break
		}
		*hooks[1-way], hooks[1-way] = root, &root.children[way]
		root = next
	}
	*hooks[lower], *hooks[higher] = root.children[lower], root.children[higher]
	root.children = passed
	return root
}

func insert(root *splayNode, key uint64) *splayNode {
	added := newSplayNode(key)
	if root != nil {
		root = raise(root, key)
		way := root.sideFor(key)
		added.children[way], added.children[1-way] = root.children[way], root
		root.children[way] = nil
	}
	return added
}

func remove(root *splayNode, key uint64) *splayNode {
	root = raise(root, key)
	if root.children[lower] == nil {
		return root.children[higher]
	}
	joined := raise(root.children[lower], key)
	joined.children[higher] = root.children[higher]
	return joined
}

func (n *splayNode) fold(checksum uint64) uint64 {
	for ; n != nil; n = n.children[higher] {
		checksum = bits.RotateLeft64(n.children[lower].fold(checksum), 5) ^ n.key
		for p := n.payload; p != nil; p = p.next {
			checksum += p.block[len(p.block)-1]
		}
	}
	return checksum
}

func splay(j job) answer {
	nodes, steps := uint64(j.number("nodes")), uint64(j.number("steps"))
	return once(func() uint64 {
		var root *splayNode
		keys := make([]uint64, nodes)
		for serial := range nodes + steps {
			key, slot := scramble(serial), serial
			root = insert(root, key)
			if serial >= nodes {
				slot = key >> 24 % nodes
				root = remove(root, keys[slot])
			}
			keys[slot] = key
		}
		return root.fold(0)
	})
}
