package rules

import "hopon/internal/codec"

// Code visits all but the Session, which the datapath keeps, for the journal.
func (s *State) Code(c *codec.Codec) {
	s.Meters.Code(c)
	codec.Ints(c, &s.Buffering.Delay, &s.Inactivity)
	c.Bools(&s.Buffering.Extended)
	codec.Ints(c, &s.Buffering.suggested, &s.Buffering.extendedCount)
	codec.Text(c, &s.DNN)
	codec.List(c, &s.Sets, func(set *string, c *codec.Codec) { codec.Text(c, set) })
}
