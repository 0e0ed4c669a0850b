package secure

import (
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"slices"

	"tightrope/proto"
)

// A relay's channel report sets the sender's rate and ends its congestion control, so under a passphrase it
// must be signed. The relay has no part in the handshake. It signs with the passphrase's key, and echoes
// some of the SRTP tag of the packet that it answers, which ties the report to one moment of one connection.
const (
	echoBytes, macBytes = 8, 16
	reportLabel         = "tightrope channel report 1"
	// mostEchoes is the packets that may leave between one and its report: a round trip of 2 s at 20 Mbit/s.
	mostEchoes = 4096
)

var errUnsignedReport = errors.New("ignoring an emulated radio's reports: give the relay the stream's passphrase")

type echo [echoBytes]byte

func echoOf(sealed []byte) (e echo) {
	copy(e[:], sealed[max(len(sealed)-Overhead, 0):])
	return e
}

func (k Key) mac(dst, signed []byte) []byte {
	h := hmac.New(sha256.New, k)
	h.Write([]byte(reportLabel))
	h.Write(signed)
	return h.Sum(dst)[:len(dst)+macBytes]
}

// SignReport appends to a channel report the proof that it answers this packet. Without a key it appends nothing.
func (k Key) SignReport(report, prompt []byte) []byte {
	if k == nil {
		return report
	}
	e := echoOf(prompt)
	report = append(report, e[:]...)
	return k.mac(report, report)
}

// parseReport returns the channel report in a datagram, signed or not.
func parseReport(datagram []byte) (report []byte, ok bool) {
	if _, ok = proto.ParseChannelReport(datagram); ok {
		return datagram, true
	}
	report = datagram[:max(len(datagram)-echoBytes-macBytes, 0)]
	_, ok = proto.ParseChannelReport(report)
	return report, ok
}

// echoes has those of the last packets sealed that no report has answered or passed, oldest first.
type echoes []echo

func (e *echoes) add(sealed []byte) {
	if len(*e) == 2*mostEchoes {
		*e = slices.Delete(*e, 0, mostEchoes)
	}
	*e = append(*e, echoOf(sealed))
}

// trusts says whether a datagram that starts with this report is signed, and newer than the last that was.
func (c *Client) trusts(datagram, report []byte) bool {
	signed := len(report) + echoBytes
	if len(datagram) < signed || !hmac.Equal(c.key.mac(nil, datagram[:signed]), datagram[signed:]) {
		c.errorLog.report(errUnsignedReport)
		return false
	}
	at := slices.Index(c.echoes, echo(datagram[len(report):]))
	c.echoes = slices.Delete(c.echoes, 0, at+1)
	return at >= 0
}
