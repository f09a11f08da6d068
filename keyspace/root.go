package keyspace

func rootKey(proxy ID) []byte { return append([]byte(classRoot), proxy[:]...) }

// AddRoot returns the edit that asks a proxy to be one of the root group.
func AddRoot(proxy ID) Edit { return Edit{Key: rootKey(proxy)} }

// RemoveRoot returns the edit that takes a proxy out of the root group.
func RemoveRoot(proxy ID) Edit { return Edit{Key: rootKey(proxy), Delete: true} }

// RootsSpan returns the span that [Directory.Roots] reads.
func RootsSpan() Span { return Prefix([]byte(classRoot)) }

// Roots returns the proxies that the operator wants in the root group. With
// none, the proxy that started the tree is its root alone.
func (d Directory) Roots() (roots []ID, err error) {
	entries, err := d.tree.Scan(RootsSpan())
	if err != nil {
		return nil, err
	}
	for key := range entries {
		if id := key[len(classRoot):]; len(id) == len(ID{}) {
			roots = append(roots, ID(id))
		}
	}
	return roots, nil
}
