package compat

import (
	"cmp"
	"go/ast"
	"go/constant"
	"go/types"
	"reflect"
	"slices"
	"strings"
	"testing"
)

// outputReader finds what each command can print as JSON, in the source of the command line. A run
// of the commands would miss the fields that are left out while they are empty.
type outputReader struct {
	info   *types.Info
	bodies map[types.Object]*ast.BlockStmt
	facts  []string
}

func outputFacts(info *types.Info, files []*ast.File) []string {
	r := &outputReader{info: info, bodies: make(map[types.Object]*ast.BlockStmt)}
	var app *ast.BlockStmt
	for _, file := range files {
		for _, declared := range file.Decls {
			if f, ok := declared.(*ast.FuncDecl); ok {
				if r.bodies[info.Defs[f.Name]] = f.Body; f.Name.Name == "newApp" {
					app = f.Body
				}
			}
		}
	}
	r.follow("coppice", app, map[*ast.BlockStmt]bool{app: true})
	return r.facts
}

// follow reads all the code that a part of a command mentions.
func (r *outputReader) follow(command string, part ast.Node, seen map[*ast.BlockStmt]bool) {
	ast.Inspect(part, func(node ast.Node) bool {
		switch node := node.(type) {
		case *ast.CompositeLit:
			if name := r.commandName(node); name != "" {
				own := make(map[*ast.BlockStmt]bool)
				for _, field := range node.Elts {
					r.follow(command+" "+name, field, own)
				}
				return false
			}
		case *ast.CallExpr:
			return !r.prints(command+" prints $", node)
		case *ast.Ident:
			// Completion looks at the whole program, and runs none of it.
			if f, ok := r.info.Uses[node].(*types.Func); ok && f.Name() != "newApp" {
				if body := r.bodies[f.Origin()]; body != nil && !seen[body] {
					seen[body] = true
					r.follow(command, body, seen)
				}
			}
		}
		return true
	})
}

func (r *outputReader) commandName(literal *ast.CompositeLit) string {
	if !strings.HasSuffix(r.info.TypeOf(literal).String(), ".Command") {
		return ""
	}
	for _, field := range literal.Elts {
		if pair, ok := field.(*ast.KeyValueExpr); ok && types.ExprString(pair.Key) == "Name" {
			return r.text(pair.Value)
		}
	}
	return ""
}

// text is empty unless the expression is a constant.
func (r *outputReader) text(e ast.Expr) string {
	if value := r.info.Types[e].Value; value != nil {
		return constant.StringVal(value)
	}
	return ""
}

// prints reports whether a call is one that writes JSON, and notes what it writes.
func (r *outputReader) prints(path string, call *ast.CallExpr) bool {
	name := types.ExprString(call.Fun)
	if method, ok := call.Fun.(*ast.SelectorExpr); ok && method.Sel.Name == "Encode" {
		name = r.info.TypeOf(method.X).String()
	}
	switch name {
	case "printJSON", "confirm":
		r.value(path, call.Args[1])
	case "*encoding/json.Encoder":
		r.value(path, call.Args[0])
	case "printAlone":
		r.value(path+"."+r.text(call.Args[1]), call.Args[2])
	default:
		return false
	}
	return true
}

func (r *outputReader) value(path string, e ast.Expr) {
	of := r.info.TypeOf(e)
	literal, isLiteral := e.(*ast.CompositeLit)
	if _, isMap := of.Underlying().(*types.Map); !isMap || !isLiteral {
		r.facts = append(r.facts, jsonShape(path, of)...)
		return
	}
	for _, field := range literal.Elts {
		pair := field.(*ast.KeyValueExpr)
		r.value(path+"."+r.text(pair.Key), pair.Value)
	}
}

// shapeless ends the fact of a value whose type does not tell its form.
const shapeless = " has no fixed form"

func jsonShape(path string, of types.Type) (facts []string) {
	has := func(method string) bool { return types.NewMethodSet(of).Lookup(nil, method) != nil }
	switch {
	case has("MarshalText"):
		return []string{path + " as text"}
	case has("MarshalJSON"):
		return []string{path + " as any JSON"}
	}
	switch of := of.Underlying().(type) {
	case *types.Pointer:
		return jsonShape(path, of.Elem())
	case interface{ Elem() types.Type }:
		if _, isMap := of.(*types.Map); isMap {
			return jsonShape(path+".*", of.Elem())
		}
		return jsonShape(path+"[]", of.Elem())
	case *types.Struct:
		for i := range of.NumFields() {
			key, _, _ := strings.Cut(reflect.StructTag(of.Tag(i)).Get("json"), ",")
			switch field := of.Field(i); {
			case field.Embedded() && key == "":
				facts = append(facts, jsonShape(path, field.Type())...)
			case field.Exported() && key != "-":
				facts = append(facts, jsonShape(path+"."+cmp.Or(key, field.Name()), field.Type())...)
			}
		}
		return facts
	case *types.Basic:
		kinds := map[types.BasicInfo]string{types.IsBoolean: "a boolean", types.IsInteger: "an integer", types.IsFloat: "a number", types.IsString: "text"}
		return []string{path + " as " + kinds[of.Info()&^(types.IsUnsigned|types.IsUntyped)]}
	}
	return []string{path + shapeless}
}

func TestBaselineOfOutput(t *testing.T) {
	t.Parallel()
	sources(t, ".go")
	program := load(t, withSource, "./cmd/coppice")[0]
	facts := outputFacts(program.TypesInfo, program.Syntax)
	for _, fact := range slices.Compact(slices.Sorted(slices.Values(facts))) {
		if strings.HasSuffix(fact, shapeless) || !strings.Contains(fact, " prints $.") {
			t.Errorf("%s; print a struct or a map's literal, which can be held to a baseline and can gain fields", fact)
		}
	}
	Hold(t, "output", facts)
}

func TestOutputCheckSeesBreaks(t *testing.T) {
	const source = `package main
type Command struct { Name string; Action func(); Subcommands []*Command }
type base struct { ID uint64 "json:\"id\"" }
type job struct { base; Nodes []string "json:\"nodes,omitempty\""; Share *float64; hidden int }
func printJSON(_, value any) {}
func printAlone(_ any, field, value string) {}
func newApp() []*Command { return []*Command{{Name: "job", Subcommands: []*Command{{Name: "list", Action: list}, {Name: "add", Action: add}}}} }
func list() { show(nil) }
func show(jobs []job) { printJSON(nil, map[string]any{"jobs": jobs, "more": false}) }
func add() { printAlone(nil, "id", "") }`
	facts := func(source string) []string {
		info := &types.Info{Types: map[ast.Expr]types.TypeAndValue{}, Defs: map[*ast.Ident]types.Object{}, Uses: map[*ast.Ident]types.Object{}}
		_, files := compile(t, "main", source, nil, info)
		return outputFacts(info, files)
	}
	old := facts(source)
	for _, c := range [][3]string{
		{"hidden int", "Added int", ""},
		{"ID uint64", "Number int", ""},
		{"ID uint64", "ID string", "coppice job list prints $.jobs[].id as an integer"},
		{"nodes,", "seds,", "$.jobs[].nodes[] as text"},
		{"Share *", "Share []", "$.jobs[].Share as a number"},
		{`"more"`, `"next"`, "$.more as a boolean"},
		{"{ show(nil) }", "{ add() }", "coppice job list prints $.more"},
		{`nil, "id"`, `nil, "job"`, "coppice job add prints $.id as text"},
	} {
		wantBreak(t, c[1], Breaks(old, facts(edit(t, source, c[0], c[1]))), c[2])
	}
}
