package strictyaml

import "github.com/goccy/go-yaml/token"

// The parser gives every node its whole path, so without these its memory grows with the square of a file's size.
const (
	maxBrackets = 32
	maxIndent   = 128
	maxKey      = 128
)

func checkLimits(file string, tokens token.Tokens) error {
	brackets := 0
	for _, t := range tokens {
		at := Position{File: file, Line: t.Position.Line}
		isKey := t.NextType() == token.MappingValueType || t.PreviousType() == token.MappingKeyType
		switch t.Type {
		case token.SequenceStartType, token.MappingStartType:
			brackets++
		case token.SequenceEndType, token.MappingEndType:
			brackets = max(0, brackets-1)
		}
		opensBlock := t.Type == token.SequenceEntryType || brackets == 0 && (isKey || t.Type == token.MappingKeyType)
		switch {
		case brackets > maxBrackets:
			return at.Errorf("more than %d brackets are open: close some", maxBrackets)
		case opensBlock && t.Position.Column > maxIndent:
			return at.Errorf("this is indented by more than %d columns: nest it less deeply", maxIndent)
		case isKey && len(t.Value) > maxKey:
			return at.Errorf("a key is longer than %d octets: put a value in quotes if it holds a colon", maxKey)
		}
	}
	return nil
}
