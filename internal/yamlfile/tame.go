package yamlfile

import (
	"github.com/goccy/go-yaml/token"

	"github.com/coppice-grid/coppice/internal/fault"
)

// maxKeys bounds the keys of a mapping that has them on lines of their own.
const maxKeys = 20_000

// block is an open list or mapping that is written by indentation.
type block struct{ column, keys int }

// tame keeps the parser from the three things that take it quadratic time. It refuses deep nesting
// and very long mappings, and spells out the empty values, for each of which the parser would
// otherwise shift all later tokens.
func tame(file string, tokens token.Tokens) (token.Tokens, error) {
	var (
		tamed    = make(token.Tokens, 0, len(tokens))
		open     []block
		brackets int
		// copies is how often the parser will copy a key: once for each earlier one of its mapping.
		copies int
		// key is the last one's start, and start that of whatever may yet prove to be a key.
		key, start *token.Token
	)
	enter := func(column int) *block {
		for len(open) > 0 && open[len(open)-1].column > column {
			open = open[:len(open)-1]
		}
		if len(open) == 0 || open[len(open)-1].column < column {
			open = append(open, block{column: column})
		}
		return &open[len(open)-1]
	}
	for _, t := range tokens {
		if t.Type == token.CommentType {
			continue
		}
		var last *token.Token
		if len(tamed) > 0 {
			last = tamed[len(tamed)-1]
		}
		if last == nil || t.Position.Line > last.Position.Line || last.Type == token.SequenceEntryType {
			start = t
		}
		if last != nil && last.Type == token.MappingValueType && endsValue(t, key, brackets > 0) {
			position := *last.Position
			position.Column++
			empty := token.New("null", " null", &position)
			empty.Type = token.ImplicitNullType
			tamed = append(tamed, empty)
		}
		switch t.Type {
		case token.SequenceStartType, token.MappingStartType:
			brackets++
		case token.SequenceEndType, token.MappingEndType:
			brackets = max(0, brackets-1)
		case token.SequenceEntryType, token.MappingKeyType:
			enter(t.Position.Column)
		case token.MappingValueType:
			if key = start; brackets == 0 {
				b := enter(key.Position.Column)
				copies, b.keys = copies+b.keys, b.keys+1
			}
		}
		if len(open)+brackets > maxDepth {
			return nil, tooDeep(file, t.Position.Line)
		}
		if copies > maxKeys*maxKeys/2 {
			return nil, fault.New(fault.TooLarge, "%s:%d: too many keys stand on lines of their own, where a mapping may have %d; write long ones as {a: 1, b: 2}, or the file as JSON",
				file, t.Position.Line, maxKeys)
		}
		tamed = append(tamed, t)
	}
	return tamed, nil
}

// endsValue reports whether next, which follows the colon of key, shows that key to have no value.
func endsValue(next, key *token.Token, inBrackets bool) bool {
	if inBrackets {
		return next.Type == token.CollectEntryType || next.Type == token.MappingEndType
	}
	if next.Position.Line <= key.Position.Line || key.Type == token.MappingValueType {
		return false
	}
	if next.Type == token.SequenceEntryType {
		return next.Position.Column < key.Position.Column
	}
	return next.Position.Column <= key.Position.Column && next.NextType() == token.MappingValueType
}
