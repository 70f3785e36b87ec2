package clock

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestSkipBringsTimersForward(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, start, fired := New(2), time.Now(), make(chan time.Duration)
		note := func() { fired <- time.Since(start) }
		c.AfterFunc(time.Hour, note)
		c.AfterFunc(3*time.Hour, note)
		c.AfterFunc(2*time.Hour, note)()
		c.Skip(time.Hour)
		if first, second := <-fired, <-fired; first != 0 || second != time.Hour || c.Date().Sub(start) != 3*time.Hour {
			t.Errorf("they fired after %v and %v, at %v", first, second, c.Date().Sub(start))
		}
	})
}
