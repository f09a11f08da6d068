package main

import (
	"go/types"
	"iter"
	"slices"
)

// same is [types.Identical] across two versions of the module.
func (c *comparison) same(before, after types.Type) bool {
	after = types.Unalias(after)
	switch b := types.Unalias(before).(type) {
	case *types.Basic:
		a, ok := after.(*types.Basic)
		return ok && b.Kind() == a.Kind()
	case *types.Pointer:
		a, ok := after.(*types.Pointer)
		return ok && c.same(b.Elem(), a.Elem())
	case *types.Slice:
		a, ok := after.(*types.Slice)
		return ok && c.same(b.Elem(), a.Elem())
	case *types.Array:
		a, ok := after.(*types.Array)
		return ok && b.Len() == a.Len() && c.same(b.Elem(), a.Elem())
	case *types.Chan:
		a, ok := after.(*types.Chan)
		return ok && b.Dir() == a.Dir() && c.same(b.Elem(), a.Elem())
	case *types.Map:
		a, ok := after.(*types.Map)
		return ok && c.same(b.Key(), a.Key()) && c.same(b.Elem(), a.Elem())
	case *types.Signature:
		a, ok := after.(*types.Signature)
		return ok && c.sameSignature(b, a)
	case *types.Struct:
		a, ok := after.(*types.Struct)
		return ok && c.sameStruct(b, a)
	case *types.Interface:
		a, ok := after.(*types.Interface)
		return ok && c.sameInterface(b, a)
	case *types.Union:
		a, ok := after.(*types.Union)
		return ok && equal(b.Terms(), a.Terms(), func(b, a *types.Term) bool {
			return b.Tilde() == a.Tilde() && c.same(b.Type(), a.Type())
		})
	case *types.TypeParam:
		a, ok := after.(*types.TypeParam)
		return ok && b.Index() == a.Index()
	case *types.Named:
		a, ok := after.(*types.Named)
		return ok && c.sameNamed(b.Origin(), a.Origin()) && equal(b.TypeArgs().Types(), a.TypeArgs().Types(), c.same)
	}
	return false
}

func equal[T any](before, after iter.Seq[T], same func(before, after T) bool) bool {
	return slices.EqualFunc(slices.Collect(before), slices.Collect(after), same)
}

// sameNamed pairs a type of the module with the first that it meets in its place,
// and holds it to that. Any other type must keep its package and its name.
func (c *comparison) sameNamed(before, after *types.Named) bool {
	if p := before.Obj().Pkg(); p == nil || !isOurs(p.Path()) {
		return before.String() == after.String()
	}
	if i := slices.IndexFunc(c.pairs, func(p pair) bool { return p.before == before }); i >= 0 {
		return c.pairs[i].after == after
	}
	c.pairs = append(c.pairs, pair{before, after})
	return true
}

func (c *comparison) sameSignature(before, after *types.Signature) bool {
	sameType := func(b, a *types.Var) bool { return c.same(b.Type(), a.Type()) }
	return before.Variadic() == after.Variadic() &&
		c.sameTypeParams(before.TypeParams(), after.TypeParams()) &&
		equal(before.Params().Variables(), after.Params().Variables(), sameType) &&
		equal(before.Results().Variables(), after.Results().Variables(), sameType)
}

func (c *comparison) sameTypeParams(before, after *types.TypeParamList) bool {
	return equal(before.TypeParams(), after.TypeParams(), func(b, a *types.TypeParam) bool {
		return c.same(b.Constraint(), a.Constraint())
	})
}

func (c *comparison) sameStruct(before, after *types.Struct) bool {
	if before.NumFields() != after.NumFields() {
		return false
	}
	for i := range before.NumFields() {
		b, a := before.Field(i), after.Field(i)
		if b.Name() != a.Name() || b.Embedded() != a.Embedded() {
			return false
		}
		if before.Tag(i) != after.Tag(i) || !c.same(b.Type(), a.Type()) {
			return false
		}
	}
	return true
}

func (c *comparison) sameInterface(before, after *types.Interface) bool {
	isConstraint := !before.IsMethodSet() || !after.IsMethodSet()
	if isConstraint && !equal(before.EmbeddedTypes(), after.EmbeddedTypes(), c.same) {
		return false
	}
	return equal(before.Methods(), after.Methods(), func(b, a *types.Func) bool {
		return b.Name() == a.Name() && c.same(b.Type(), a.Type())
	})
}
