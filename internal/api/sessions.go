package api

import (
	"context"

	"github.com/danielgtaylor/huma/v2"
)

type sessionsQuery struct {
	After uint64 `query:"after" doc:"The last SEID of the previous page"`
	Limit int    `query:"limit" default:"1000" minimum:"1" maximum:"1000"`
}

func (s Source) listSessions(ctx context.Context, q *sessionsQuery) (Page, error) {
	listings, err := s.N4.Sessions(ctx, q.After, q.Limit)
	if err != nil {
		return Page{}, huma.Error503ServiceUnavailable(err.Error())
	}
	page := Page{Sessions: make([]Session, len(listings))}
	for i, l := range listings {
		page.Sessions[i] = summarise(l, s.Datapath.Traffic(l.Session.SEID))
	}
	return page, nil
}
