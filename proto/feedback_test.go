package proto

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/pion/rtcp"
	"pgregory.net/rapid"
)

var (
	sampleFeedback = Feedback{
		Receiver: 0x11223344, Stream: 0xabcdef, Path: 1, Clock: 0x00018000,
		Arrivals: [Lanes]Arrivals{
			0: {First: 0xffff, Ago: []time.Duration{time.Second, Missing, 0}},
			3: {First: 7, Ago: []time.Duration{LongAgo, time.Second / 64}},
		},
		FirstVerdict: 0x0102, Verdicts: []Verdict{{200, 0}, {1, 0b101}, {2, math.MaxUint64}},
		WantKey: true, WantBaseline: true, CanInherit: true, TakesSliding: true,
	}
	goldenFeedback = unhex(`
		8bcd 0009 11223344  abcdef04 ffff 0003 8400 0000 8000 0000  abcdef07 0007 0002 9ffe 8010  00018000
		81cc 0006 11223344 54525644  abcdef04 31 0102  c801 01  01 06  02 00  0000
		81ce 0002 11223344 abcdef04`)
)

// same compares reports, taking empty lists for nil ones.
func same(a, b Feedback) bool { return fmt.Sprint(a) == fmt.Sprint(b) }

func TestFeedbackHasItsGoldenBytes(t *testing.T) {
	if wire := sampleFeedback.Append(nil, 1200); !bytes.Equal(wire, goldenFeedback) {
		t.Errorf("written as %x", wire)
	}
	// Nothing that it held before may linger.
	read := Feedback{Ended: true, Verdicts: []Verdict{{1, 1}}, Arrivals: [Lanes]Arrivals{1: {5, []time.Duration{0}}}}
	if err := read.Unmarshal(goldenFeedback); err != nil || !same(read, sampleFeedback) {
		t.Errorf("read as %+v, %v", read, err)
	}
}

func TestFeedbackIsStandardRTCP(t *testing.T) {
	packets, err := rtcp.Unmarshal(goldenFeedback)
	if err != nil || len(packets) != 3 {
		t.Fatalf("pion reads %v, %v", packets, err)
	}
	block := packets[0].(*rtcp.CCFeedbackReport).ReportBlocks[0]
	want := []rtcp.CCFeedbackMetricBlock{{Received: true, ArrivalTimeOffset: 1024}, {}, {Received: true}}
	if block.BeginSequence != 0xffff || !slices.Equal(block.MetricBlocks, want) ||
		packets[1].(*rtcp.ApplicationDefined).Name != "TRVD" || packets[2].(*rtcp.PictureLossIndication).MediaSSRC != block.MediaSSRC {
		t.Errorf("pion reads %v", packets)
	}
	// What pion writes we read, beside packets of other types.
	others := []rtcp.Packet{&rtcp.ReceiverReport{}, &rtcp.ApplicationDefined{Name: "ELSE", SubType: 9}}
	wire, err := rtcp.Marshal(append(others, packets...))
	var read Feedback
	if err != nil || read.Unmarshal(wire) != nil || !same(read, sampleFeedback) {
		t.Errorf("read as %+v, %v", read, err)
	}
}

func badFeedback() map[string][]byte {
	return map[string][]byte{
		"empty":                    nil,
		"no verdicts":              goldenFeedback[:40],
		"no arrivals":              goldenFeedback[40:],
		"cut short":                goldenFeedback[:60],
		"bytes left over":          append(slices.Clone(goldenFeedback), 0),
		"more arrivals than bytes": changed(goldenFeedback, 14, 0x7f),
		"a ninth path":             changed(goldenFeedback, 55, MaxPaths<<2),
		"too long a run":           changed(goldenFeedback, 59, 0xff, 0xff, 0x7f),
		"an unfinished number":     changed(goldenFeedback, 65, 0x80, 0x80, 0x80),
		"a packet":                 goldenPackets[0].wire,
	}
}

func TestBadFeedbackIsRefused(t *testing.T) {
	var read Feedback
	for name, datagram := range badFeedback() {
		if err := read.Unmarshal(datagram); !errors.Is(err, ErrMalformed) {
			t.Errorf("%s: %v", name, err)
		}
	}
	if err := read.Unmarshal(changed(goldenFeedback, 40, 0x82)); !errors.Is(err, ErrVersion) {
		t.Errorf("version 2: %v", err)
	}
}

func TestFeedbackKeepsItsLimitWithTheNewestArrivalsAndOldestVerdicts(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		full := Feedback{WantKey: true}
		for lane := range full.Arrivals {
			full.Arrivals[lane] = Arrivals{65500, make([]time.Duration, rapid.IntRange(1, 512).Draw(t, "arrivals"))}
		}
		for _, concealed := range rapid.SliceOfN(rapid.Uint64(), 1, 200).Draw(t, "verdicts") {
			full.Verdicts = append(full.Verdicts, Verdict{1, concealed})
		}
		limit := rapid.IntRange(0, 1500).Draw(t, "limit")
		var read Feedback
		wire := full.Append(nil, limit)
		if err := read.Unmarshal(wire); err != nil || len(wire) > max(limit, LeastMTU) {
			t.Fatalf("%d bytes, %v", len(wire), err)
		}
		if len(read.Verdicts) < min(len(full.Verdicts), 14) || !slices.Equal(read.Verdicts, full.Verdicts[:len(read.Verdicts)]) {
			t.Fatalf("the verdicts are %v", read.Verdicts)
		}
		for lane, told := range read.Arrivals {
			all := full.Arrivals[lane]
			if len(told.Ago) < min(len(all.Ago), 16) || told.First+uint16(len(told.Ago)) != all.First+uint16(len(all.Ago)) {
				t.Fatalf("lane %d tells of %d from %d", lane, len(told.Ago), told.First)
			}
		}
	})
}

func FuzzFeedback(f *testing.F) {
	f.Add(goldenFeedback)
	for _, datagram := range badFeedback() {
		f.Add(datagram)
	}
	f.Fuzz(func(t *testing.T, datagram []byte) {
		var first, second Feedback
		if first.Unmarshal(datagram) != nil {
			return
		}
		wire := first.Append(nil, MostMTU)
		if err := second.Unmarshal(wire); err != nil || !bytes.Equal(second.Append(nil, MostMTU), wire) {
			t.Fatalf("%+v comes back as %+v, %v", first, second, err)
		}
	})
}
