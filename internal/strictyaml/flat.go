package strictyaml

import (
	"maps"
	"reflect"
	"slices"

	"github.com/goccy/go-yaml/ast"
)

// DecodeFlat reads a mapping whose keys are known only at run time, and returns its values in order.
// The keys that map to true take a list as well as a single value. The file may be empty.
func DecodeFlat(file string, data []byte, keys map[string]bool) ([]Name, error) {
	body, err := parse(file, data)
	if err != nil || body == nil {
		return nil, err
	}
	at := Position{File: file, Line: body.GetToken().Position.Line}
	m, ok := body.(*ast.MappingNode)
	if !ok {
		return nil, at.Errorf(`want "key: value" pairs, with a space after each colon`)
	}
	var d decoder
	for _, pair := range m.Values {
		here := at.of(pair)
		takesList, known := keys[here.Key]
		if !known {
			return nil, here.Errorf("unknown key; %s", Suggest(here.Key, slices.Collect(maps.Keys(keys))))
		}
		var target any = new(string)
		if takesList && pair.Value.Type() == ast.SequenceType {
			target = new([]string)
		}
		if err := d.value(here, pair.Value, reflect.ValueOf(target).Elem(), `name:"value"`); err != nil {
			return nil, err
		}
	}
	return d.names, nil
}
