package strictyaml

import (
	"encoding"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/goccy/go-yaml/ast"
)

// maxDuration keeps sums of durations from overflowing.
const maxDuration = 87600 * time.Hour

type decoder struct{ names []Name }

func (d *decoder) value(at Position, node ast.Node, v reflect.Value, tag reflect.StructTag) error {
	switch node.(type) {
	case *ast.AnchorNode, *ast.AliasNode, *ast.TagNode:
		return at.Errorf("anchors, aliases and tags are not supported: write the value out")
	case *ast.NullNode:
		return at.Errorf("has no value: give one, or remove it")
	}
	if v.Kind() == reflect.Pointer {
		v.Set(reflect.New(v.Type().Elem()))
		v = v.Elem()
	}
	target := v.Addr().Interface()
	if t, ok := target.(Defaulter); ok {
		t.Defaults()
	}
	_, isText := target.(encoding.TextUnmarshaler)
	var err error
	switch choice, isChoice := target.(Choice); {
	case isChoice:
		err = d.choice(at, node, choice)
	case v.Kind() == reflect.Struct && !isText:
		err = d.mapping(at, node, v)
	case v.Kind() == reflect.Slice:
		err = d.sequence(at, node, v, tag)
	default:
		err = d.scalar(at, node, v, tag)
	}
	if t, ok := target.(Checker); ok && err == nil {
		err = t.Check()
		return blamed(at, node, err).Wrap(err)
	}
	return err
}

// blamed returns the position of the key that an error blames, or else at.
func blamed(at Position, node ast.Node, err error) Position {
	blame, _ := errors.AsType[KeyError](err)
	if m, ok := node.(*ast.MappingNode); ok {
		for _, pair := range m.Values {
			if here := at.of(pair); here.Key == blame.Key {
				return here
			}
		}
	}
	return at
}

func (p Position) of(pair *ast.MappingValueNode) Position {
	key := pair.Key.GetToken()
	return Position{p.File, key.Position.Line, key.Value}
}

func (d *decoder) choice(at Position, node ast.Node, c Choice) error {
	m, ok := node.(*ast.MappingNode)
	if !ok || len(m.Values) == 0 {
		return at.Errorf(`want "key: value", where the key is one of %s`, strings.Join(c.Keys(), ", "))
	}
	at = at.of(m.Values[0])
	if !slices.Contains(c.Keys(), at.Key) {
		return at.Errorf("unknown key; %s", Suggest(at.Key, c.Keys()))
	}
	if len(m.Values) > 1 {
		return at.of(m.Values[1]).Errorf("cannot stand beside %q: indent it further, or put a dash before it", at.Key)
	}
	return d.value(at, m.Values[0].Value, reflect.ValueOf(c.Choose(at)).Elem(), "")
}

func (d *decoder) mapping(at Position, node ast.Node, v reflect.Value) error {
	fields, missing := map[string]reflect.StructField{}, []string(nil)
	for _, field := range reflect.VisibleFields(v.Type()) {
		if key, required := strings.CutSuffix(field.Tag.Get("yaml"), ",required"); key != "" {
			fields[key] = field
			if required {
				missing = append(missing, key)
			}
		}
	}
	keys := slices.Sorted(maps.Keys(fields))
	m, ok := node.(*ast.MappingNode)
	if !ok {
		return at.Errorf(`want "key: value" pairs, with keys from %s`, strings.Join(keys, ", "))
	}
	for _, pair := range m.Values {
		here := at.of(pair)
		field, known := fields[here.Key]
		if !known {
			return here.Errorf("unknown key; %s", Suggest(here.Key, keys))
		}
		if err := d.value(here, pair.Value, v.FieldByIndex(field.Index), field.Tag); err != nil {
			return err
		}
		missing = slices.DeleteFunc(missing, func(key string) bool { return key == here.Key })
	}
	if len(missing) > 0 {
		return at.Errorf("add the missing key %q", missing[0])
	}
	return nil
}

func (d *decoder) sequence(at Position, node ast.Node, v reflect.Value, tag reflect.StructTag) error {
	list, ok := node.(*ast.SequenceNode)
	if !ok {
		return at.Errorf("want a list: write [a, b], or a dash before each item")
	}
	if err := inRange(float64(len(list.Values)), tag); err != nil {
		return at.Errorf("has %d items: %w", len(list.Values), err)
	}
	v.Set(reflect.MakeSlice(v.Type(), len(list.Values), len(list.Values)))
	for i, item := range list.Values {
		at.Line = item.GetToken().Position.Line
		if err := d.value(at, item, v.Index(i), itemTag(tag)); err != nil {
			return err
		}
	}
	return nil
}

func (d *decoder) scalar(at Position, node ast.Node, v reflect.Value, tag reflect.StructTag) error {
	if block, ok := node.(*ast.LiteralNode); ok {
		node = block.Value
	}
	if _, ok := node.(ast.ScalarNode); !ok {
		return at.Errorf("want a single value: put it in quotes if it holds brackets or a colon")
	}
	text := node.GetToken().Value
	if allowed := strings.Fields(tag.Get("oneof")); len(allowed) > 0 && !slices.Contains(allowed, text) {
		return at.Errorf("unknown value %q; %s", text, Suggest(text, allowed))
	}
	if err := set(v, text, tag); err != nil {
		return at.Errorf("bad value %q: %w", text, err)
	}
	if kind := tag.Get("name"); kind != "" {
		d.names = append(d.names, Name{at, kind, text})
	}
	return nil
}

func set(v reflect.Value, text string, tag reflect.StructTag) (err error) {
	switch target := v.Addr().Interface().(type) {
	case encoding.TextUnmarshaler:
		if text == "" {
			return errors.New("give a value, or remove it")
		}
		return target.UnmarshalText([]byte(text))
	case *time.Duration:
		if *target, err = time.ParseDuration(text); err != nil || *target < 0 {
			return errors.New("want a duration such as 200ms, 10s or 1h30m")
		}
		if *target > maxDuration {
			return errors.New("want ten years at most, which is 87600h")
		}
		return nil
	case *bool:
		*target = text == "true"
		if !*target && text != "false" {
			return errors.New("want true or false")
		}
		return nil
	case *float64:
		if *target, err = strconv.ParseFloat(text, 64); err != nil {
			return errors.New("want a number such as 2.5")
		}
		return inRange(*target, tag)
	}
	if v.Kind() == reflect.String {
		v.SetString(text)
		return nil
	}
	bits := v.Type().Bits()
	if v.CanInt() {
		bits--
	}
	n, err := strconv.ParseUint(text, 10, bits)
	if err != nil {
		return fmt.Errorf("want a whole number in digits, below 2^%d", bits)
	}
	v.Set(reflect.ValueOf(n).Convert(v.Type()))
	return inRange(float64(n), tag)
}

func inRange(n float64, tag reflect.StructTag) error {
	bounds, limited := tag.Lookup("range")
	if !limited {
		return nil
	}
	var low, high float64
	if _, err := fmt.Sscan(bounds, &low, &high); err != nil {
		return fmt.Errorf("read the range tag %q: %w", bounds, err)
	}
	if n >= low && n <= high {
		return nil
	}
	return errors.New("want " + strings.Replace(bounds, " ", " to ", 1))
}

// itemTag returns a list's tag for its items, whose range is under the key "each".
func itemTag(tag reflect.StructTag) reflect.StructTag {
	return reflect.StructTag(strings.NewReplacer(`range:"`, `length:"`, `each:"`, `range:"`).Replace(string(tag)))
}
