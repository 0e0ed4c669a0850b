package proto

import (
	"strconv"
	"testing"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"
)

func packetWithExtensions(t testing.TB, csrc []uint32, extensions ...[]byte) []byte {
	t.Helper()
	packet := rtp.Packet{Header: rtp.Header{Version: 2, Marker: true, PayloadType: 96, CSRC: csrc}, Payload: []byte{0x30, 9}}
	for _, e := range extensions {
		if err := packet.SetExtension(e[0], e[1:]); err != nil {
			t.Fatal(err)
		}
	}
	datagram, err := packet.Marshal()
	if err != nil {
		t.Fatal(err)
	}
	return datagram
}

var sampleChannelReport = ChannelReport{
	Kind: 2, CapacityRate: true, HeaderSaving: 56, Rate: 360_000, SNR: 10, LatestSNR: -3.25, Airtime: time.Minute, Cost: 1.5,
}

func TestLinkTag(t *testing.T) {
	for name, c := range map[string]struct {
		datagram []byte
		want     uint8
	}{
		"alone":        {packetWithExtensions(t, nil, []byte{3, 42}), 42},
		"after others": {packetWithExtensions(t, []uint32{7}, []byte{1, 0x30, 1, 2}, []byte{2, 0x30}, []byte{3, 42}), 42},
		"absent":       {packetWithExtensions(t, nil, []byte{1, 0x30, 1}), 0},
		"too long":     {packetWithExtensions(t, nil, []byte{3, 42, 43}), 0},
		"no extension": {packetWithExtensions(t, nil), 0},
		"cut short":    {packetWithExtensions(t, nil, []byte{3, 42})[:18], 0},
		"RTCP":         {sampleChannelReport.Append(nil), 0},
		"empty":        {nil, 0},
	} {
		if got := LinkTag(c.datagram); got != c.want {
			t.Errorf("%s: tag %d, want %d", name, got, c.want)
		}
	}
}

func TestChannelReportIsRTCPAndRoundTrips(t *testing.T) {
	datagram := sampleChannelReport.Append(nil)
	var app rtcp.ApplicationDefined
	if err := app.Unmarshal(datagram); err != nil || app.Name != "TRCH" {
		t.Errorf("as RTCP: %+v, %v", app, err)
	}
	if got, ok := ParseChannelReport(datagram); !ok || got != sampleChannelReport {
		t.Errorf("got %+v, %v", got, ok)
	}
	datagram[0]++
	if _, ok := ParseChannelReport(datagram); ok {
		t.Error("took a later version")
	}
}

func TestARateTooLargeForAnIntIsRefusedAndNotCutShort(t *testing.T) {
	datagram := sampleChannelReport.Append(nil)
	datagram[19] = 1 // adds 2³²
	if got, ok := ParseChannelReport(datagram); ok != (strconv.IntSize == 64) || ok && int64(got.Rate) != int64(sampleChannelReport.Rate)+1<<32 {
		t.Errorf("got %+v, %v", got, ok)
	}
}

func FuzzLink(f *testing.F) {
	f.Add(sampleChannelReport.Append(nil))
	f.Add(packetWithExtensions(f, []uint32{7}, []byte{1, 1, 2}, []byte{3, 42}))
	f.Fuzz(func(t *testing.T, datagram []byte) {
		tag := LinkTag(datagram)
		if report, ok := ParseChannelReport(datagram); ok {
			if again, _ := ParseChannelReport(report.Append(nil)); again != report || tag != 0 {
				t.Fatalf("%+v became %+v, with tag %d", report, again, tag)
			}
		}
	})
}
