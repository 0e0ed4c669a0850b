package proto

import (
	"bytes"
	"encoding/hex"
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
)

func unhex(text string) []byte {
	data, err := hex.DecodeString(strings.Join(strings.Fields(text), ""))
	if err != nil {
		panic(err)
	}
	return data
}

// changed returns a copy with some bytes replaced.
func changed(datagram []byte, at int, values ...byte) []byte {
	datagram = slices.Clone(datagram)
	copy(datagram[at:], values)
	return datagram
}

// goldenPackets pins the format. A change here needs a new version, and a change in docs/wire.md.
var goldenPackets = []struct {
	name   string
	packet Packet
	wire   []byte
}{
	{
		"the last media packet of a frame",
		Packet{
			Kind: Media, Stream: 0xabcdef, Sequence: 0x1234, Timestamp: 0x01020304, Frame: 0x0506, Skipped: 7, Epoch: 8,
			Index: 2, Count: 3, SliceRows: 9, Age: 10 * time.Millisecond, Payload: []byte{0x61, 0xaa},
		},
		unhex("90e0 1234 01020304 abcdef00  bede 0003  1a 10 00 0506 07 08 02 03 09 000a  61aa"),
	},
	{
		"a resent piece of a key frame, with every extension",
		Packet{
			Kind: Resent, Stream: 1, Path: 7, Sequence: 0xffff, Original: 0xfffe, Key: true, Inherits: true, Quality: 1, TopQuality: 4,
			Count: 2, SliceRows: 255, Age: UnknownAge, Link: 0x42, Payload: []byte{0x65}, HasInfo: true,
			Info: Info{Latency: 150 * time.Millisecond, Hold: 120 * time.Millisecond, Awaited: 0x0102, Width: 1280, Height: 720, Layered: true},
		},
		unhex(`9061 ffff 00000000 0000011d  bede 0007  1a 13 14 0000 00 00 00 02 ff ffff
			2a 0096 0078 0102 0500 02d0 02  30 42  0000  fffe 65`),
	},
	{
		"parity",
		Packet{Kind: Parity, Index: 3, Count: 3, SliceRows: 1, Payload: []byte{1, 2, 3}},
		unhex("9062 0000 00000000 00000002  bede 0003  1a 10 00 0000 00 00 03 03 01 0000  010203"),
	},
	{
		"a stripe",
		Packet{Kind: Stripe, Index: 4, Count: 5, SliceRows: 1, Payload: []byte{1, 0, 1, 0x61}},
		unhex("9063 0000 00000000 00000002  bede 0003  1a 10 00 0000 00 00 04 05 01 0000  01000161"),
	},
	{
		"sliding parity",
		Packet{Kind: Sliding, Index: 1, Count: 5, SliceRows: 1, Payload: []byte{0, 0, 1, 0x61}},
		unhex("9065 0000 00000000 00000002  bede 0003  1a 10 00 0000 00 00 01 05 01 0000  00000161"),
	},
	{
		"the heartbeat that ends a stream",
		Packet{Kind: Heartbeat, Frame: 300, HasInfo: true, Info: Info{End: true}, Payload: []byte{}},
		unhex("9064 0000 00000000 00000003  bede 0006  1a 10 00 012c 00 00 00 00 00 0000  2a 0000 0000 0000 0000 0000 01"),
	},
}

func TestPacketsHaveTheirGoldenBytes(t *testing.T) {
	// One codec serves all, so that nothing of a packet may linger into the next.
	var codec Codec
	for _, c := range goldenPackets {
		if wire, err := codec.Append(nil, &c.packet); err != nil || !bytes.Equal(wire, c.wire) {
			t.Errorf("%s is written as %x, %v", c.name, wire, err)
		}
		if packet, err := codec.Parse(c.wire); err != nil || !reflect.DeepEqual(packet, c.packet) {
			t.Errorf("%s is read as %+v, %v", c.name, packet, err)
		}
		// A fragment's two bytes count towards MaxHeader too.
		if header := len(c.wire) - len(c.packet.Payload); header+2 > MaxHeader {
			t.Errorf("%s has %d bytes of header", c.name, header)
		}
	}
}

func badPackets() map[string][]byte {
	media, resent, parity := goldenPackets[0].wire, goldenPackets[1].wire, goldenPackets[2].wire
	return map[string][]byte{
		"empty":                     nil,
		"cut in the extension":      media[:20],
		"no payload":                media[:28],
		"half an original sequence": resent[:45],
		"RTP version 1":             changed(media, 0, 0x50),
		"no extension":              changed(media, 0, 0x80),
		"a short frame extension":   changed(media, 16, 0x19),
		"payload type 95":           changed(media, 1, 95),
		"payload type 101":          changed(media, 1, 101),
		"another kind's lane":       changed(media, 11, 1),
		"a ninth path":              changed(media, 11, MaxPaths<<2),
		"a layer above the top":     changed(media, 18, 0x21),
		"media in parity's place":   changed(media, 23, 3),
		"parity in media's place":   changed(parity, 23, 2),
		"an empty block":            changed(parity, 24, 0),
		"slices of no height":       changed(media, 25, 0),
		"over the largest MTU":      append(slices.Clone(media), make([]byte, MostMTU)...),
		"feedback":                  goldenFeedback,
	}
}

func TestBadPacketsAreRefused(t *testing.T) {
	var codec Codec
	for name, datagram := range badPackets() {
		if _, err := codec.Parse(datagram); !errors.Is(err, ErrMalformed) {
			t.Errorf("%s: %v", name, err)
		}
	}
	if _, err := codec.Parse(changed(goldenPackets[0].wire, 17, 0x20)); !errors.Is(err, ErrVersion) {
		t.Errorf("version 2: %v", err)
	}
}

func TestPacketsAndReportsCostNoAllocation(t *testing.T) {
	var codec Codec
	var report Feedback
	buffer := make([]byte, 0, 1200)
	if allocations := testing.AllocsPerRun(20, func() {
		for i := range goldenPackets {
			wire, _ := codec.Append(buffer, &goldenPackets[i].packet)
			_, _ = codec.Parse(wire)
		}
		_ = report.Unmarshal(sampleFeedback.Append(buffer, 1200))
	}); allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func FuzzParse(f *testing.F) {
	for _, c := range goldenPackets {
		f.Add(c.wire)
	}
	for _, datagram := range badPackets() {
		f.Add(datagram)
	}
	f.Fuzz(func(t *testing.T, datagram []byte) {
		var codec Codec
		packet, err := codec.Parse(datagram)
		if err != nil || len(packet.Payload) > MostMTU-MaxHeader {
			return
		}
		wire, err := codec.Append(nil, &packet)
		if err != nil {
			t.Fatal(err)
		}
		if again, err := codec.Parse(wire); err != nil || !reflect.DeepEqual(again, packet) {
			t.Fatalf("%+v comes back as %+v, %v", packet, again, err)
		}
	})
}
