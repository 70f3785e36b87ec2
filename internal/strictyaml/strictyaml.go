// Package strictyaml reads YAML into structs, and gives every mistake a file, line, key and remedy.
//
// Embedded structs are flattened, and a pointer stays nil if its key is absent. A field's tags are:
//
//	yaml:"key" or yaml:"key,required"
//	oneof:"a b c"    the values allowed
//	range:"1 10"     the bounds of a number, or of a list's length
//	each:"1 10"      the bounds of each number in a list
//	name:"anything"  the value is returned as a Name, for the caller to resolve
package strictyaml

import (
	"errors"
	"fmt"
	"reflect"
	"strconv"
	"strings"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/lexer"
	"github.com/goccy/go-yaml/parser"
)

// A Defaulter sets its defaults before it is read.
type Defaulter interface{ Defaults() }

// A Checker checks itself after it is read.
type Checker interface{ Check() error }

// A KeyError is from the Check of a mapping, and blames one of its keys.
type KeyError struct {
	Key string
	error
}

// Blame returns a KeyError.
func Blame(key, format string, args ...any) error { return KeyError{key, fmt.Errorf(format, args...)} }

// A Choice is read from a mapping with a single key, which selects the type of the value.
type Choice interface {
	Keys() []string
	// Choose is given one of Keys, and returns a pointer to read the value into.
	Choose(at Position) any
}

// A Position is a place in a file.
type Position struct {
	File string
	Line int
	Key  string
}

// Wrap puts the position before an error. It returns nil for nil.
func (p Position) Wrap(err error) error {
	if err == nil {
		return nil
	}
	if p.Key != "" {
		err = fmt.Errorf("%s: %w", printable(p.Key), err)
	}
	return fmt.Errorf("%s:%d: %w", p.File, p.Line, err)
}

// printable spells out control characters, which a file could otherwise send to a terminal or a log.
func printable(text string) string {
	if !strings.ContainsFunc(text, func(r rune) bool { return !strconv.IsPrint(r) }) {
		return text
	}
	quoted := strconv.Quote(text)
	return quoted[1 : len(quoted)-1]
}

// Errorf returns an error at the position.
func (p Position) Errorf(format string, args ...any) error {
	return p.Wrap(fmt.Errorf(format, args...))
}

// A Name is the value of a field with a name tag.
type Name struct {
	Position
	Tag, Value string
}

// Decode reads a file's one document into the struct that out points to.
func Decode(file string, data []byte, out any) ([]Name, error) {
	body, err := parse(file, data)
	if err != nil {
		return nil, err
	}
	at := Position{File: file, Line: 1}
	if body == nil {
		return nil, at.Errorf(documentCount, 0)
	}
	var d decoder
	err = d.value(at, body, reflect.ValueOf(out).Elem(), "")
	return d.names, err
}

const documentCount = "found %d YAML documents: write exactly one"

// parse returns a file's one document, or nil if it has none.
func parse(file string, data []byte) (ast.Node, error) {
	text, err := toText(file, data)
	if err != nil {
		return nil, err
	}
	at := Position{File: file, Line: 1}
	tokens := lexer.Tokenize(text)
	if err := checkLimits(file, tokens); err != nil {
		return nil, err
	}
	parsed, err := parser.Parse(tokens, 0)
	if syntax, ok := errors.AsType[yaml.Error](err); ok && syntax.GetToken() != nil {
		at.Line = syntax.GetToken().Position.Line
		return nil, at.Errorf("%s; check the indentation, brackets and quotes", printable(syntax.GetMessage()))
	}
	if err != nil {
		return nil, at.Wrap(err)
	}
	var bodies []ast.Node
	for _, document := range parsed.Docs {
		if document.Body != nil && document.Body.Type() != ast.DirectiveType {
			bodies = append(bodies, document.Body)
		}
	}
	switch len(bodies) {
	case 0:
		return nil, nil
	case 1:
		return bodies[0], nil
	}
	return nil, at.Errorf(documentCount, len(bodies))
}
