package secure

import (
	"bytes"
	"testing"

	"tightrope/proto"
)

var channelReport = proto.ChannelReport{Kind: 1, Rate: 200_000, SNR: 10}.Append(nil)

func signed(key Key, prompt []byte) []byte { return key.SignReport(bytes.Clone(channelReport), prompt) }

// havingSent returns a client that has sealed these packets.
func havingSent(key Key, log *logBook, sealed ...[]byte) *Client {
	c := &Client{key: key, errorLog: errorLog{log: log.logger()}}
	for _, packet := range sealed {
		c.echoes.add(packet)
	}
	return c
}

func sealedPacket(number byte) []byte { return bytes.Repeat([]byte{number}, 60) }

func TestOnlyAFreshSignedReportIsTrusted(t *testing.T) {
	var log logBook
	c := havingSent(rightKey, &log, sealedPacket(1), sealedPacket(2), sealedPacket(3))
	altered := signed(rightKey, sealedPacket(2))
	altered[22]++
	for _, step := range []struct {
		name     string
		datagram []byte
		trusted  bool
	}{
		{"unsigned", channelReport, false},
		{"under another passphrase", signed(wrongKey, sealedPacket(2)), false},
		{"altered", altered, false},
		{"of another connection", signed(rightKey, sealedPacket(9)), false},
		{"sound", signed(rightKey, sealedPacket(2)), true},
		{"replayed", signed(rightKey, sealedPacket(2)), false},
		{"older", signed(rightKey, sealedPacket(1)), false},
		{"newer", signed(rightKey, sealedPacket(3)), true},
	} {
		if got, ok := c.Open(step.datagram); ok != step.trusted || ok && !bytes.Equal(got, channelReport) {
			t.Errorf("a report that is %s gives %x, %v", step.name, got, ok)
		}
	}
	if !log.says(errUnsignedReport) || !c.heard.IsZero() {
		t.Errorf("the log has %q, and the receiver counts as heard at %v", log.String(), c.heard)
	}
}

func TestASenderWithNoPassphraseTakesAnyReport(t *testing.T) {
	for _, key := range []Key{nil, rightKey} {
		if got, ok := havingSent(nil, &logBook{}).Open(signed(key, sealedPacket(1))); !ok || !bytes.Equal(got, channelReport) {
			t.Errorf("got %x, %v", got, ok)
		}
	}
}

func TestUnansweredPacketsAreForgotten(t *testing.T) {
	var e echoes
	for range 5 * mostEchoes {
		e.add(sealedPacket(1))
	}
	if len(e) < mostEchoes || len(e) > 2*mostEchoes {
		t.Errorf("%d are held", len(e))
	}
}

func FuzzReport(f *testing.F) {
	sound := signed(rightKey, sealedPacket(1))
	f.Add(sound)
	f.Add(channelReport)
	f.Add(signed(wrongKey, nil))
	f.Fuzz(func(t *testing.T, datagram []byte) {
		if _, ok := havingSent(rightKey, &logBook{}, sealedPacket(1)).Open(bytes.Clone(datagram)); ok != bytes.Equal(datagram, sound) {
			t.Errorf("%x is trusted: %v", datagram, ok)
		}
	})
}
