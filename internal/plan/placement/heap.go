package placement

// A heap has its least key first. Unlike container/heap it allocates nothing for
// an entry, and a flow spends most of its time here.
type heap[T any] []entry[T]

type entry[T any] struct {
	key   float64
	value T
}

// order makes a heap of entries that were appended.
func (h heap[T]) order() {
	for i := len(h)/2 - 1; i >= 0; i-- {
		h.sink(i)
	}
}

func (h *heap[T]) push(key float64, value T) {
	*h = append(*h, entry[T]{key, value})
	for s, i := *h, len(*h)-1; i > 0 && key < s[(i-1)/2].key; i = (i - 1) / 2 {
		s[i], s[(i-1)/2] = s[(i-1)/2], s[i]
	}
}

func (h *heap[T]) pop() entry[T] {
	s := *h
	first := s[0]
	s[0], *h = s[len(s)-1], s[:len(s)-1]
	h.sink(0)
	return first
}

func (h heap[T]) sink(i int) {
	for child := 2*i + 1; child < len(h); i, child = child, 2*child+1 {
		if child+1 < len(h) && h[child+1].key < h[child].key {
			child++
		}
		if h[i].key <= h[child].key {
			return
		}
		h[i], h[child] = h[child], h[i]
	}
}
