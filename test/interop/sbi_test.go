package interop_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/netip"
	"net/textproto"
	"strings"
	"sync/atomic"

	"hopon/internal/lab/labtest"
)

// The SMF and all the stand-ins are on the loopback of the host cp, so cutting N4 leaves them alone.
var (
	smfSBIAddr     = netip.MustParseAddrPort("127.0.0.2:8000")
	standInSBIAddr = netip.MustParseAddrPort("127.0.0.10:8000")

	smfURL     = "http://" + smfSBIAddr.String()
	standInURL = "http://" + standInSBIAddr.String()
)

// The parts of a multipart body (TS 29.502 clause 6.1.2.4), and the Content-IDs that the AMF gives them.
const (
	jsonType = "application/json"
	nasType  = "application/vnd.3gpp.5gnas"
	ngapMIME = "application/vnd.3gpp.ngap"

	n1ContentID = "binaryDataN1SmMessage"
	n2ContentID = "binaryDataN2SmInformation"
)

// An object is JSON.
type object = map[string]any

// A message is the body of a request or a response.
type message struct {
	json   object
	n1, n2 []byte // a 5GSM message, and an NGAP transfer
}

// field returns what is at a path of keys in the JSON, or nil.
func (m message) field(path ...string) any {
	var value any = m.json
	for _, key := range path {
		parent, _ := value.(object)
		value = parent[key]
	}
	return value
}

// text is field for a string.
func (m message) text(path ...string) string {
	text, _ := m.field(path...).(string)
	return text
}

type response struct {
	message
	status int
	header http.Header
}

// An sbi serves the stand-ins and calls the SMF, over HTTP/2 without TLS.
type sbi struct {
	bed    *bed
	mux    *http.ServeMux
	client *http.Client
}

func newSBI(b *bed) *sbi {
	s := &sbi{bed: b, mux: http.NewServeMux()}
	s.mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		b.t.Logf("no stand-in serves %s %s", r.Method, r.URL)
		http.NotFound(w, r)
	})
	listener, err := b.cp.ListenTCP(standInSBIAddr)
	check(b.t, err)
	server := &http.Server{Handler: s.mux, Protocols: new(http.Protocols)}
	server.Protocols.SetHTTP1(true)
	server.Protocols.SetUnencryptedHTTP2(true)
	go func() { _ = server.Serve(listener) }() // It returns only when it is closed.
	b.t.Cleanup(func() { _ = server.Close() })

	// Each request has a connection of its own, since SMFs close idle ones, and some scenarios restart the SMF.
	transport := &http.Transport{Protocols: new(http.Protocols), DisableKeepAlives: true}
	transport.Protocols.SetUnencryptedHTTP2(true)
	transport.DialContext = func(ctx context.Context, _, address string) (net.Conn, error) {
		to, err := netip.ParseAddrPort(address)
		if err != nil {
			return nil, err
		}
		return b.cp.DialTCP(ctx, to)
	}
	s.client = &http.Client{Transport: transport, Timeout: labtest.Patience}
	return s
}

// handle serves a pattern of http.ServeMux. The function runs outside the test's goroutine, and
// returns a status with something to send as JSON, or nil.
func (s *sbi) handle(pattern string, serve func(r *http.Request, body message, header http.Header) (status int, answer any)) {
	s.mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
		body, err := readMessage(r.Header, r.Body)
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		status, answer := serve(r, body, w.Header())
		if answer == nil {
			w.WriteHeader(status)
			return
		}
		if w.Header().Get("Content-Type") == "" {
			w.Header().Set("Content-Type", jsonType)
		}
		w.WriteHeader(status)
		_ = json.NewEncoder(w).Encode(answer) // An SMF that has gone needs no answer.
	})
}

// answer serves a pattern with the same response each time.
func (s *sbi) answer(pattern string, status int, answer any) {
	s.handle(pattern, func(*http.Request, message, http.Header) (int, any) { return status, answer })
}

// try sends a request, and returns the response whatever its status.
func (s *sbi) try(method, url string, body message) (response, error) {
	contentType, octets, err := body.encode(s.bed.core.namesParts)
	if err != nil {
		return response{}, err
	}
	answer, err := s.send(method, url, contentType, octets)
	if err != nil {
		return response{}, err
	}
	defer func() { _ = answer.Body.Close() }()
	received, err := readMessage(answer.Header, answer.Body)
	return response{received, answer.StatusCode, answer.Header}, err
}

// send connects again while a request has not left. free5GC closes a connection that has been idle
// for a millisecond, which on a busy machine is before its first request.
func (s *sbi) send(method, url, contentType string, body []byte) (*http.Response, error) {
	const mostAttempts = 20
	var sent atomic.Bool
	ctx := httptrace.WithClientTrace(s.bed.t.Context(), &httptrace.ClientTrace{WroteHeaders: func() { sent.Store(true) }})
	for attempt := 1; ; attempt++ {
		request, err := http.NewRequestWithContext(ctx, method, url, bytes.NewReader(body))
		if err != nil {
			return nil, err
		}
		request.Header.Set("Content-Type", contentType)
		request.Header.Set("User-Agent", "AMF") // TS 29.500 clause 5.2.2.2 has it start with the sender's NF type.
		answer, err := s.client.Do(request)
		if err == nil || sent.Load() || attempt == mostAttempts {
			return answer, err
		}
	}
}

// post sends a request that must succeed.
func (s *sbi) post(url string, body message) response {
	s.bed.t.Helper()
	answer, err := s.try(http.MethodPost, url, body)
	check(s.bed.t, err)
	if answer.status/100 != 2 {
		s.bed.t.Fatalf("POST %s with %v got %d: %v", url, body.json, answer.status, answer.json)
	}
	return answer
}

func (m message) encode(nameParts bool) (contentType string, octets []byte, err error) {
	text, err := json.Marshal(m.json)
	if err != nil || m.n1 == nil && m.n2 == nil {
		return jsonType, text, err
	}
	var body bytes.Buffer
	writer := multipart.NewWriter(&body)
	for _, part := range []struct {
		id, contentType string
		octets          []byte
	}{{"jsonData", jsonType, text}, {n1ContentID, nasType, m.n1}, {n2ContentID, ngapMIME, m.n2}} {
		if part.octets == nil {
			continue
		}
		header := textproto.MIMEHeader{"Content-Type": {part.contentType}}
		if part.contentType != jsonType {
			header.Set("Content-Id", part.id)
		}
		if nameParts {
			header.Set("Content-Disposition", fmt.Sprintf("form-data; name=%q", part.id))
		}
		content, err := writer.CreatePart(header)
		if err != nil {
			return "", nil, err
		}
		_, _ = content.Write(part.octets) // A buffer takes everything.
	}
	err = writer.Close()
	return "multipart/related; boundary=" + writer.Boundary(), body.Bytes(), err
}

func readMessage(header http.Header, body io.Reader) (m message, err error) {
	mediaType, parameters, _ := mime.ParseMediaType(header.Get("Content-Type")) // A message without a body has none.
	if !strings.HasPrefix(mediaType, "multipart/") {
		return m, m.readPart(mediaType, "", body)
	}
	parts := multipart.NewReader(body, parameters["boundary"])
	for {
		part, err := parts.NextPart()
		if errors.Is(err, io.EOF) {
			return m, nil
		}
		if err != nil {
			return m, err
		}
		if err := m.readPart(part.Header.Get("Content-Type"), part.FormName(), part); err != nil {
			return m, err
		}
	}
}

// readPart knows a part by its type, or else by its name. JSON that is no object, such as a patch, is left out.
func (m *message) readPart(contentType, name string, part io.Reader) error {
	octets, err := io.ReadAll(part)
	switch {
	case err != nil || len(octets) == 0:
	case contentType == nasType || strings.Contains(name, "N1"):
		m.n1 = octets
	case contentType == ngapMIME || strings.Contains(name, "N2"):
		m.n2 = octets
	case octets[0] == '{':
		err = json.Unmarshal(octets, &m.json)
	}
	return err
}
