package yamlfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"regexp"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/lexer"
	"github.com/goccy/go-yaml/parser"
	"github.com/goccy/go-yaml/token"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/textfile"
)

const (
	// MaxSize is that of a file's text.
	MaxSize = 16 << 20
	// maxMarks bounds the punctuation of a YAML file, for each mark of which the parser takes about a kilobyte.
	maxMarks = 2_000_000
	maxDepth = 100
)

var (
	// longWord matches anything in the parser's message that could be part of a token or a key.
	longWord = regexp.MustCompile(`\S{24,}`)
	// spacing matches the spaces that give YAML its structure.
	spacing = regexp.MustCompile(`(?m)(^|[:,\[\]{}-])[ \x{a0}]+|[ \x{a0}]+([#\]}]|$)`)
)

// Read returns the whole of a file as an entry with no key.
func Read(path string) (Entry, error) {
	text, err := textfile.ReadUpTo(path, MaxSize, "check the path, or move its data to files of their own")
	if err != nil {
		return Entry{}, err
	}
	return parse(path, text)
}

// Parse is Read for the content of a file, in any encoding that Read takes.
func Parse(name string, data []byte) (Entry, error) {
	text, err := textfile.Decode(data)
	if err != nil {
		return Entry{}, fault.New(fault.Invalid, "%s: %w", name, err)
	}
	return parse(name, text)
}

func parse(file string, text []byte) (Entry, error) {
	if len(text) > MaxSize {
		return Entry{}, fault.New(fault.TooLarge, "%s is over the %d MiB limit for a YAML or JSON file; check the path, or move its data to files of their own", file, MaxSize>>20)
	}
	read := parseYAML
	if json.Valid(text) {
		read = parseJSON
	}
	root, err := read(file, text)
	if err != nil {
		return Entry{}, err
	}
	return Entry{File: file, Line: root.line, value: root}, nil
}

func tooDeep(file string, line int) error {
	return fault.New(fault.TooLarge, "%s:%d: values are nested more than %d deep; check the brackets and the indentation", file, line, maxDepth)
}

func parseYAML(file string, text []byte) (*value, error) {
	count := func(marks string) (n int) {
		for _, mark := range []byte(marks) {
			n += bytes.Count(text, []byte{mark})
		}
		return n
	}
	// The second kind starts a token too, but mostly one that the first has counted.
	if count("[]{},:-?") > maxMarks || count("\n#!&*|>")+count(`"'`)/2 > maxMarks {
		return nil, fault.New(fault.TooLarge, "%s holds too many values for a YAML file, which may have %d punctuation marks and as many lines, comments and quotations; check the path, or write it as JSON", file, maxMarks)
	}
	// Text copied from a web page has no-break spaces, which YAML would take for letters.
	if noBreak := []byte("\u00a0"); bytes.Contains(text, noBreak) {
		text = spacing.ReplaceAllFunc(text, func(s []byte) []byte { return bytes.ReplaceAll(s, noBreak, []byte(" ")) })
	}
	tokens, err := tame(file, lexer.Tokenize(string(text)))
	if err != nil {
		return nil, err
	}
	parsed, err := parser.Parse(tokens, 0, parser.AllowDuplicateMapKey())
	if err != nil {
		// The error's own text quotes the lines around the mistake, with any secret in them.
		line, cause := 1, "it cannot be parsed"
		if e, ok := errors.AsType[yaml.Error](err); ok && e.GetToken() != nil {
			line, cause = e.GetToken().Position.Line, longWord.ReplaceAllString(e.GetMessage(), "...")
		}
		return nil, fault.New(fault.Invalid, "%s:%d: not valid YAML: %s; indent with spaces, and quote a value that starts with a symbol", file, line, cause)
	}
	root := &value{line: 1}
	for _, doc := range parsed.Docs {
		if _, directive := doc.Body.(*ast.DirectiveNode); directive {
			continue
		}
		body := convert(doc.Body, 1)
		switch {
		case body.kind == null:
		case root.kind != null:
			return nil, fault.New(fault.Invalid, `%s:%d: a second YAML document starts here; remove the "---" above it`, file, body.line)
		default:
			root = body
		}
	}
	return root, nil
}

// convert takes the line of a node that is missing from its parent.
func convert(node ast.Node, line int) *value {
	if node == nil {
		return &value{line: line}
	}
	t := node.GetToken()
	v := &value{line: t.Position.Line}
	switch n := node.(type) {
	case *ast.NullNode:
		if t.Type != token.ImplicitNullType {
			v.text = t.Value
		}
	case *ast.TagNode:
		if v = convert(n.Value, v.line); t.Value == "!!str" && v.kind <= plain {
			v.kind = quoted
		}
	case *ast.MappingKeyNode:
		return convert(n.Value, v.line)
	case *ast.LiteralNode:
		v.kind, v.text = quoted, n.Value.Value
	case *ast.AnchorNode, *ast.AliasNode, *ast.MergeKeyNode:
		v.kind = anchor
	case *ast.SequenceNode:
		v.kind = list
		for _, element := range n.Values {
			v.members = append(v.members, convert(element, v.line))
		}
	case *ast.MappingNode:
		v.kind = mapping
		for _, pair := range n.Values {
			key := convert(pair.Key, v.line)
			v.members = append(v.members, key, convert(pair.Value, key.line))
		}
	case *ast.MappingValueNode:
		v.kind, v.members = mapping, []*value{convert(n.Key, v.line), convert(n.Value, v.line)}
	default:
		if v.kind, v.text = plain, t.Value; t.Indicator == token.QuotedScalarIndicator {
			v.kind = quoted
		}
	}
	return v
}
