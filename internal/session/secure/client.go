package secure

import (
	"crypto/rand"
	"log/slog"
	"sync"
	"time"
)

const (
	// noticeHoldoff is how long feedback must have been missing before a notice is believed.
	noticeHoldoff = 200 * time.Millisecond
	// handshakeTimeout ends a handshake that was answered and then stalled. A satellite hop fits five times.
	handshakeTimeout = 3 * time.Second
)

// Client is the sender's end. It is safe for concurrent use.
//
// Keys do not lapse in a blackout, so the stream resumes with the link. A new handshake starts
// only when the receiver says that it does not know the keys, as after a restart.
type Client struct {
	key   Key
	send  func(datagram []byte)
	ready chan struct{}
	tasks sync.WaitGroup

	mu       sync.Mutex
	cipher   *cipher
	attempt  *pipe     // the handshake under way, if any
	answered time.Time // when the receiver first answered it
	heard    time.Time // the last feedback, or new keys
	refusal  error
	errorLog errorLog
	closed   bool
	echoes   echoes
	sealed   [maxPacket]byte
}

// NewClient starts a handshake, if there is a key. Send puts a datagram on every path, from any goroutine.
func NewClient(key Key, send func(datagram []byte), log *slog.Logger) *Client {
	c := &Client{key: key, send: send, ready: make(chan struct{}), errorLog: errorLog{log: log}}
	if key == nil {
		close(c.ready)
		return c
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.restart()
	return c
}

// Ready is closed once packets can be sealed.
func (c *Client) Ready() <-chan struct{} { return c.ready }

// Refusal tells why the receiver has turned us away since its last feedback, or is nil.
func (c *Client) Refusal() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.refusal
}

// Seal returns a packet as it goes on the wire, valid until the next Seal, or false while there are no keys.
func (c *Client) Seal(packet []byte) ([]byte, bool) {
	if c.key == nil {
		return packet, true
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.cipher == nil {
		return nil, false
	}
	sealed, ok := c.cipher.seal(c.sealed[:0], packet)
	if ok {
		c.echoes.add(sealed)
	}
	return sealed, ok
}

// Open returns the feedback in a datagram, which it overwrites, or false if there is none to trust.
func (c *Client) Open(datagram []byte) ([]byte, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if n, id, ok := parseNotice(datagram); ok {
		c.onNotice(n, id)
		return nil, false
	}
	if records, id, ok := parseHandshake(datagram); ok {
		c.onHandshake(records, id)
		return nil, false
	}
	if report, ok := parseReport(datagram); ok {
		// It is the relay's word, and shows nothing of the receiver.
		return report, c.key == nil || c.trusts(datagram, report)
	}
	ok := c.key == nil
	if c.cipher != nil && isStream(datagram) {
		datagram, ok = c.cipher.open(datagram[:0], datagram)
	}
	if !ok {
		return nil, false
	}
	c.heard, c.refusal = time.Now(), nil
	c.abandon() // the keys in hand work
	return datagram, true
}

func (c *Client) onHandshake(records []byte, id connectionID) {
	if c.attempt == nil || c.attempt.id != id {
		return
	}
	if c.answered.IsZero() {
		c.answered = time.Now()
		time.AfterFunc(handshakeTimeout, c.attempt.close)
	}
	c.attempt.deliver(records)
}

func (c *Client) onNotice(n notice, id connectionID) {
	if time.Since(c.heard) < noticeHoldoff {
		return
	}
	ours := c.attempt != nil && c.attempt.id == id
	switch {
	case n == noticeBusy:
		c.refuse(ErrBusy)
	case n == noticeUnknownKeys && c.key == nil:
		c.refuse(ErrSenderUnencrypted)
		c.send(noticeNoPassphrase.marshal(id))
	case n == noticeUnknownKeys && c.attempt == nil, n == noticeUnknownHandshake && ours:
		c.restart()
	case n == noticeWrongPassphrase && ours:
		c.refuse(ErrWrongPassphrase)
	case n == noticeNoPassphrase && ours:
		c.refuse(ErrReceiverUnencrypted)
	}
}

func (c *Client) refuse(cause error) {
	c.refusal = cause
	c.errorLog.report(cause)
}

// restart replaces the handshake under way with a new one.
func (c *Client) restart() {
	c.abandon()
	if c.closed {
		return
	}
	var id connectionID
	_, _ = rand.Read(id[:]) // documented never to fail
	attempt := newPipe(id, c.send)
	c.attempt, c.answered = attempt, time.Time{}
	psk := func([]byte) ([]byte, error) { return c.key, nil }
	c.tasks.Go(func() { attempt.handshake(true, psk, func(keys *cipher) { c.finish(attempt, keys) }) })
}

func (c *Client) finish(attempt *pipe, keys *cipher) {
	if keys == nil {
		time.Sleep(flightInterval) // a peer that fails every handshake must not make us spin
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.attempt != attempt {
		return
	}
	if keys == nil {
		c.restart()
		return
	}
	if c.cipher == nil {
		close(c.ready)
	}
	c.cipher, c.heard, c.refusal = keys, time.Now(), nil
	c.abandon()
}

func (c *Client) abandon() {
	if c.attempt != nil {
		c.attempt.close()
		c.attempt = nil
	}
}

// Close ends any handshake and waits for it.
func (c *Client) Close() {
	c.mu.Lock()
	c.closed = true
	c.abandon()
	c.mu.Unlock()
	c.tasks.Wait()
}
