package main

import (
	"fmt"
	"go/constant"
	"go/token"
	"go/types"
	"maps"
	"slices"
)

// A comparison collects the breaks between two APIs.
type comparison struct {
	pairs  []pair // every old type of the module that a program can reach
	breaks []string
}

// A pair is an old type and the one in its place.
type pair struct{ before, after *types.Named }

// compare returns the breaks, sorted.
func compare(before, after api) []string {
	var c comparison
	// Type names go first, since they decide which type stands for which.
	for _, typeNames := range []bool{true, false} {
		for _, path := range slices.Sorted(maps.Keys(before)) {
			if after[path] == nil {
				c.report(path, "removed")
				continue
			}
			for _, name := range before[path].Scope().Names() {
				object := before[path].Scope().Lookup(name)
				if _, isType := object.(*types.TypeName); object.Exported() && isType == typeNames {
					c.object(object, after[path].Scope().Lookup(name))
				}
			}
		}
	}
	for i := 0; i < len(c.pairs); i++ { // a definition may lead to more pairs
		c.definition(c.pairs[i])
	}
	for _, a := range c.pairs {
		for _, b := range c.pairs {
			c.relation(a, b)
		}
	}
	slices.Sort(c.breaks)
	return slices.Compact(c.breaks)
}

func (c *comparison) report(name, format string, args ...any) {
	c.breaks = append(c.breaks, name+": "+fmt.Sprintf(format, args...))
}

func nameOf(object types.Object) string { return object.Pkg().Name() + "." + object.Name() }

// object compares what a package declares under one name.
func (c *comparison) object(before, after types.Object) {
	name := nameOf(before)
	if after == nil {
		c.report(name, "removed")
		return
	}
	// A variable serves wherever a function did.
	if was, is := kindOf(before), kindOf(after); was != is && (was != "function" || is != "variable") {
		c.report(name, "changed from a %s to a %s", was, is)
		return
	}
	if !c.requireSame(name, before.Type(), after.Type()) {
		return
	}
	if old, ok := before.(*types.Const); ok {
		if value := after.(*types.Const).Val(); !constant.Compare(old.Val(), token.EQL, value) {
			c.report(name, "changed from %s to %s", old.Val(), value)
		}
	}
}

func kindOf(object types.Object) string {
	switch object.(type) {
	case *types.Const:
		return "constant"
	case *types.Func:
		return "function"
	case *types.TypeName:
		return "type"
	}
	return "variable"
}

func (c *comparison) requireSame(name string, before, after types.Type) bool {
	if c.same(before, after) {
		return true
	}
	c.report(name, "changed from %s to %s", spell(before), spell(after))
	return false
}

func spell(t types.Type) string { return types.TypeString(t, (*types.Package).Name) }

// definition compares the contents and the methods of a pair.
func (c *comparison) definition(p pair) {
	name := nameOf(p.before.Obj())
	if !c.sameTypeParams(p.before.TypeParams(), p.after.TypeParams()) {
		c.report(name, "has other type parameters")
	}
	if types.Comparable(p.before) && !types.Comparable(p.after) {
		c.report(name, "is no longer comparable")
	}
	switch {
	case isA[*types.Struct](p.before) && isA[*types.Struct](p.after):
		c.fields(name, p)
	case isSealed(p.before) && isA[*types.Interface](p.after):
		// No other package can implement it, so it may gain methods.
	default:
		c.requireSame(name, p.before.Underlying(), p.after.Underlying())
	}
	c.methods(name, p.before, p.after)
	c.methods(name, types.NewPointer(p.before), types.NewPointer(p.after))
}

func isA[T types.Type](t types.Type) bool {
	_, ok := t.Underlying().(T)
	return ok
}

// isSealed reports whether t is an interface with an unexported method.
func isSealed(t types.Type) bool {
	methods, ok := t.Underlying().(*types.Interface)
	return ok && slices.ContainsFunc(slices.Collect(methods.Methods()), func(m *types.Func) bool { return !m.Exported() })
}

func (c *comparison) methods(owner string, before, after types.Type) {
	current := types.NewMethodSet(after)
	for method := range types.NewMethodSet(before).Methods() {
		if !method.Obj().Exported() {
			continue
		}
		name := owner + "." + method.Obj().Name()
		if found := current.Lookup(nil, method.Obj().Name()); found == nil {
			c.report(name, "removed from the methods of %s", spell(before))
		} else {
			c.requireSame(name, method.Type(), found.Type())
		}
	}
}

func (c *comparison) fields(owner string, p pair) {
	for _, name := range fieldNames(p.before, map[*types.Struct]bool{}) {
		before, ok := lookupField(p.before, name)
		if !ok { // hidden by a method, or ambiguous
			continue
		}
		after, ok := lookupField(p.after, name)
		name = owner + "." + name
		switch {
		case !ok:
			c.report(name, "removed")
		case after.promoted && !before.promoted:
			c.report(name, "moved to an embedded struct, so a literal cannot name it")
		case after.tag != before.tag:
			c.report(name, "changed its tag from `%s` to `%s`", before.tag, after.tag)
		default:
			c.requireSame(name, before.Type(), after.Type())
		}
	}
}

// structOf returns the struct that t is or points to, or nil.
func structOf(t types.Type) *types.Struct {
	if pointer, ok := t.Underlying().(*types.Pointer); ok {
		t = pointer.Elem()
	}
	s, _ := t.Underlying().(*types.Struct)
	return s
}

// fieldNames lists the exported fields of t, and of the structs embedded in it.
func fieldNames(t types.Type, seen map[*types.Struct]bool) []string {
	s := structOf(t)
	if s == nil || seen[s] {
		return nil
	}
	seen[s] = true
	var names []string
	for f := range s.Fields() {
		if f.Exported() {
			names = append(names, f.Name())
		}
		if f.Embedded() {
			names = append(names, fieldNames(f.Type(), seen)...)
		}
	}
	return names
}

type field struct {
	*types.Var
	tag      string
	promoted bool
}

func lookupField(t types.Type, name string) (field, bool) {
	object, path, _ := types.LookupFieldOrMethod(t, true, nil, name)
	if _, ok := object.(*types.Var); !ok {
		return field{}, false
	}
	var f field
	for depth, i := range path {
		s := structOf(t)
		f = field{Var: s.Field(i), tag: s.Tag(i), promoted: depth > 0}
		t = f.Type()
	}
	return f, true
}

// relation checks what a program may assume of two types together.
func (c *comparison) relation(a, b pair) {
	if a == b {
		return
	}
	name, other := nameOf(a.before.Obj()), nameOf(b.before.Obj())
	if a.after == b.after {
		c.report(name, "is now the same type as %s, so a type switch cannot name both", other)
	}
	if !isSealed(b.before) || a.before.TypeParams() != nil { // methods has covered the other interfaces
		return
	}
	lost := func(before, after types.Type) bool {
		return types.AssignableTo(before, b.before) && !types.AssignableTo(after, b.after)
	}
	if lost(a.before, a.after) || lost(types.NewPointer(a.before), types.NewPointer(a.after)) {
		c.report(name, "no longer implements %s", other)
	}
}
