// ordinary_objects, as src/child/records.rs describes it.
package main

const headField = ^uint64(0)

var words = [4]string{"id", "total", "description", "a message for the user"}

// A value is a number, a *string or a *record. An interface is two words, as Rust's enum is, and
// holds a pointer or a number below 256 without allocating.
type record struct {
	name   []byte
	array  []any
	fields map[uint64]any
}

func named(bits uint64) *record {
	r := new(record)
	r.name = append(r.name, words[bits>>4%4]...)
	r.name = append(r.name, words[bits>>6%4]...)
	return r
}

func family(bits uint64) *record {
	head := named(bits)
	for number := range bits%4 + 1 {
		child := scramble(bits>>8 + number)
		r := named(child)
		r.fields = map[uint64]any{headField: head}
		for field := range child >> 48 % 6 {
			r.fields[field] = field
		}
		for index := range child >> 8 % 12 {
			if word := child >> (4 * index) % 16; word < 4 {
				text := string([]byte(words[word]))
				r.array = append(r.array, &text)
			} else {
				r.array = append(r.array, index)
			}
		}
		head.array = append(head.array, r)
	}
	return head
}

func weigh(value any) uint64 {
	switch v := value.(type) {
	case uint64:
		return v
	case *string:
		return uint64(len(*v))
	}
	r := value.(*record)
	weight := uint64(len(r.name))
	for _, element := range r.array {
		weight += weigh(element)
	}
	for field := uint64(0); ; field++ {
		found, isThere := r.fields[field]
		if !isThere {
			return weight
		}
		weight += weigh(found)
	}
}

func records(j job) answer {
	families, steps := uint64(j.number("families")), uint64(j.number("steps"))
	return once(func() (weight uint64) {
		var live []*record
		for serial := range families + steps {
			bits := scramble(serial)
			head, place := family(bits), bits>>32%families
			if serial < families {
				live = append(live, head)
			} else if bits>>2%4 == 0 {
				live[place] = head
			} else {
				old := live[place]
				old.array = append(old.array, serial)
				old.name = append(old.name, words[bits>>4%4]...)
			}
			weight += weigh(head)
		}
		for _, head := range live {
			weight += weigh(head)
		}
		return
	})
}
