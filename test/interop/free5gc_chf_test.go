package interop_test

import (
	"encoding/json"
	"maps"
	"net/http"
	"sync"
	"time"
)

// A free5GCCHF stands in for the CHF (TS 32.291). It adds up what the SMF reports, and grants quota.
type free5GCCHF struct {
	bed *bed

	mu       sync.Mutex
	accounts map[string]*account // by SUPI
	delay    time.Duration       // of its answer to an update
}

type account struct {
	notifyURL string
	used      map[int]volume
	grants    int // how many more it has credit for
}

type chargingRequest struct {
	SubscriberIdentifier string
	NotifyURI            string
	MultipleUnitUsage    []struct {
		RatingGroup       int
		UPFID             string
		UsedUnitContainer []struct{ UplinkVolume, DownlinkVolume int }
	}
}

func newFree5GCCHF(b *bed) *free5GCCHF {
	const sessions = "/nchf-convergedcharging/v3/chargingdata"
	c := &free5GCCHF{bed: b, accounts: map[string]*account{}}
	b.sbi.handle("POST "+sessions, func(_ *http.Request, body message, header http.Header) (int, any) {
		header.Set("Location", standInURL+sessions+"/1")
		c.charge(body)
		return http.StatusCreated, object{}
	})
	b.sbi.handle("POST "+sessions+"/{id}/update", func(_ *http.Request, body message, _ http.Header) (int, any) {
		units, delay := c.charge(body)
		time.Sleep(delay)
		return http.StatusOK, object{"multipleUnitInformation": units}
	})
	b.sbi.handle("POST "+sessions+"/{id}/release", func(_ *http.Request, body message, _ http.Header) (int, any) {
		c.charge(body)
		return http.StatusNoContent, nil
	})
	return c
}

// charge books a request. If the charging is online, it returns a grant or a refusal for each rating group.
func (c *free5GCCHF) charge(body message) (units []object, delay time.Duration) {
	var request chargingRequest
	text, _ := json.Marshal(body.json) // It came from JSON.
	if err := json.Unmarshal(text, &request); err != nil {
		c.bed.t.Errorf("the CHF cannot read %s: %v", text, err)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	a := c.accounts[request.SubscriberIdentifier]
	if a == nil {
		a = &account{notifyURL: request.NotifyURI, used: map[int]volume{}, grants: 1}
		c.accounts[request.SubscriberIdentifier] = a
	}
	for _, usage := range request.MultipleUnitUsage {
		for _, container := range usage.UsedUnitContainer {
			before := a.used[usage.RatingGroup]
			a.used[usage.RatingGroup] = volume{before.uplink + container.UplinkVolume, before.downlink + container.DownlinkVolume}
		}
		if c.bed.plan.quota == 0 {
			continue
		}
		exhausted := object{"triggerType": "QUOTA_EXHAUSTED", "triggerCategory": "IMMEDIATE_REPORT"}
		unit := object{"ratingGroup": usage.RatingGroup, "uPFID": usage.UPFID, "triggers": []object{exhausted}}
		if a.grants > 0 {
			a.grants--
			unit["grantedUnit"] = object{"totalVolume": c.bed.plan.quota}
		}
		units = append(units, unit)
	}
	return units, c.delay
}

func (c *free5GCCHF) charged(u *ue) map[int]volume {
	c.mu.Lock()
	defer c.mu.Unlock()
	return maps.Clone(c.accounts[u.supi].used)
}

func (c *free5GCCHF) recharge(u *ue) {
	c.bed.t.Helper()
	c.mu.Lock()
	a := c.accounts[u.supi]
	a.grants++
	c.mu.Unlock()
	details := []object{{"ratingGroup": defaultRatingGroup}}
	c.bed.sbi.post(a.notifyURL, message{json: object{"notificationType": "REAUTHORIZATION", "reauthorizationDetails": details}})
}

func (c *free5GCCHF) slowDown(delay time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.delay = delay
}
