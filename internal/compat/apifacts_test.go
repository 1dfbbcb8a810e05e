package compat

import (
	"fmt"
	"go/types"
	"slices"
	"strings"
)

func isInternal(path string) bool { return slices.Contains(strings.Split(path, "/"), "internal") }

// api lists what a program can reach from some packages. That includes the members of hidden
// types, which are internal or unexported, wherever an alias, a field or a signature hands one out.
type api struct {
	facts []string
	// names holds what each type that has been met is called. A hidden one goes by its public alias,
	// so that it is free to move.
	names   map[string]string
	waiting []*types.Named
}

func apiFacts(public []*types.Package) []string {
	a := &api{names: make(map[string]string)}
	var objects []types.Object
	slices.SortFunc(public, func(a, b *types.Package) int { return strings.Compare(a.Path(), b.Path()) })
	for _, p := range public {
		for _, name := range p.Scope().Names() {
			if o := p.Scope().Lookup(name); o.Exported() {
				objects = append(objects, o)
			}
		}
	}
	for _, o := range objects {
		named, ok := types.Unalias(o.Type()).(*types.Named)
		if _, isType := o.(*types.TypeName); isType && ok && isHidden(named.Obj()) && a.names[fullName(named.Obj())] == "" {
			a.names[fullName(named.Obj())], a.waiting = fullName(o), append(a.waiting, named.Origin())
		}
	}
	for _, o := range objects {
		a.declare(o)
	}
	for i := 0; i < len(a.waiting); i++ {
		a.describe(a.names[fullName(a.waiting[i].Obj())], a.waiting[i])
	}
	return a.facts
}

func fullName(o types.Object) string {
	if o.Pkg() == nil {
		return o.Name()
	}
	return strings.TrimPrefix(o.Pkg().Path(), module+"/") + "." + o.Name()
}

func isHidden(o types.Object) bool {
	return o.Pkg() != nil && strings.HasPrefix(o.Pkg().Path(), module) && (!o.Exported() || isInternal(o.Pkg().Path()))
}

func (a *api) add(format string, args ...any) {
	a.facts = append(a.facts, fmt.Sprintf(format, args...))
}

func (a *api) declare(o types.Object) {
	name := fullName(o)
	switch o := o.(type) {
	case *types.Const:
		a.add("%s is const %s = %s", name, a.text(o.Type()), o.Val().ExactString())
	case *types.Var:
		a.add("%s is var %s", name, a.text(o.Type()))
	case *types.Func:
		a.add("%s is %s", name, a.text(o.Type()))
	case *types.TypeName:
		if !o.IsAlias() {
			a.describe(name, o.Type().(*types.Named))
		} else if target := a.text(o.Type()); target != name {
			a.add("%s is the type %s", name, target)
		}
	}
}

func (a *api) describe(name string, t *types.Named) {
	var form string
	switch under := t.Underlying().(type) {
	case *types.Struct:
		form = "struct"
		a.fields(name, t, under, nil)
		if types.Comparable(t) {
			a.add("%s is comparable", name)
		}
	case *types.Interface:
		form = "interface"
		if !under.IsMethodSet() {
			form = a.text(under)
		}
		// Users cannot implement one that has an unexported method, so it may grow.
		if methods := slices.Collect(under.Methods()); !slices.ContainsFunc(methods, func(m *types.Func) bool { return !m.Exported() }) {
			a.add("%s can be implemented", name)
			for _, m := range methods {
				a.add("%s requires %s", name, m.Name())
			}
		}
	default:
		if form = "option"; !a.isOption(under) {
			form = a.text(under)
		}
	}
	a.add("%s is a type%s: %s", name, a.parameters(t.TypeParams()), form)
	values := types.NewMethodSet(t)
	for receiver, set := range map[string]*types.MethodSet{"value": values, "pointer": types.NewMethodSet(types.NewPointer(t))} {
		for m := range set.Methods() {
			if o := m.Obj(); o.Exported() && (set == values || values.Lookup(o.Pkg(), o.Name()) == nil) {
				a.add("%s.%s is a method of the %s: %s", name, o.Name(), receiver, a.text(m.Type()))
			}
		}
	}
}

// isOption reports whether t is a function of a pointer to a hidden type, which users can only pass on.
func (a *api) isOption(t types.Type) bool {
	if f, ok := t.(*types.Signature); ok && f.Params().Len() == 1 {
		if p, ok := f.Params().At(0).Type().(*types.Pointer); ok {
			named, ok := types.Unalias(p.Elem()).(*types.Named)
			return ok && isHidden(named.Obj()) && a.names[fullName(named.Obj())] == ""
		}
	}
	return false
}

// fields includes those that are promoted.
func (a *api) fields(name string, outer types.Type, s *types.Struct, within []*types.Struct) {
	for field := range s.Fields() {
		if found, _, _ := types.LookupFieldOrMethod(outer, true, field.Pkg(), field.Name()); field.Exported() && found == field {
			a.add("%s.%s is a field: %s", name, field.Name(), a.text(field.Type()))
		}
		inner := field.Type()
		if p, ok := inner.(*types.Pointer); ok {
			inner = p.Elem()
		}
		if embedded, ok := inner.Underlying().(*types.Struct); ok && field.Embedded() && !slices.Contains(within, embedded) {
			a.fields(name, outer, embedded, append(within, s))
		}
	}
}

// text writes a type without the names of parameters, which no caller depends on.
func (a *api) text(t types.Type) string {
	switch t := types.Unalias(t).(type) {
	case *types.Named:
		name := fullName(t.Obj())
		if isHidden(t.Obj()) {
			if a.names[name] == "" {
				a.names[name], a.waiting = "hidden:"+t.Obj().Pkg().Name()+"."+t.Obj().Name(), append(a.waiting, t.Origin())
			}
			name = a.names[name]
		}
		if t.TypeArgs().Len() > 0 {
			name += "[" + a.list(slices.Collect(t.TypeArgs().Types())) + "]"
		}
		return name
	case *types.TypeParam:
		return fmt.Sprint("$", t.Index())
	case *types.Pointer:
		return "*" + a.text(t.Elem())
	case *types.Slice:
		return "[]" + a.text(t.Elem())
	case *types.Array:
		return fmt.Sprintf("[%d]%s", t.Len(), a.text(t.Elem()))
	case *types.Map:
		return fmt.Sprintf("map[%s]%s", a.text(t.Key()), a.text(t.Elem()))
	case *types.Chan:
		return map[types.ChanDir]string{types.SendRecv: "chan ", types.SendOnly: "chan<- ", types.RecvOnly: "<-chan "}[t.Dir()] + a.text(t.Elem())
	case *types.Signature:
		in := a.tuple(t.Params())
		if t.Variadic() {
			in += "..."
		}
		return strings.TrimSuffix(fmt.Sprintf("func%s(%s) (%s)", a.parameters(t.TypeParams()), in, a.tuple(t.Results())), " ()")
	default:
		return strings.ReplaceAll(types.TypeString(t, (*types.Package).Name), "interface{}", "any")
	}
}

func (a *api) list(all []types.Type) string {
	var texts []string
	for _, t := range all {
		texts = append(texts, a.text(t))
	}
	return strings.Join(texts, ", ")
}

func (a *api) tuple(t *types.Tuple) string {
	var all []types.Type
	for v := range t.Variables() {
		all = append(all, v.Type())
	}
	return a.list(all)
}

func (a *api) parameters(list *types.TypeParamList) string {
	if list.Len() == 0 {
		return ""
	}
	var constraints []types.Type
	for p := range list.TypeParams() {
		constraints = append(constraints, p.Constraint())
	}
	return "[" + a.list(constraints) + "]"
}
