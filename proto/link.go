package proto

import (
	"encoding/binary"
	"math"
	"time"
)

// LinkTag reads the link option that the sender chose for a packet, from one-byte RFC 8285
// extension 3. It is 0 if the datagram is not RTP or has none. SRTP leaves the extension in the
// clear, so a relay needs no key.
func LinkTag(datagram []byte) uint8 {
	const (
		fixedHeader    = 12
		oneByteProfile = 0xBEDE
		tagID, stopID  = 3, 15
	)
	// Version 2 with the extension bit, and no RTCP packet type (RFC 5761, section 4).
	if len(datagram) < fixedHeader || datagram[0]&0xD0 != 0x90 || datagram[1] >= 192 && datagram[1] <= 223 {
		return 0
	}
	start := fixedHeader + 4*int(datagram[0]&0x0F) + 4
	if len(datagram) < start || binary.BigEndian.Uint16(datagram[start-4:]) != oneByteProfile {
		return 0
	}
	end := start + 4*int(binary.BigEndian.Uint16(datagram[start-2:]))
	if end > len(datagram) {
		return 0
	}
	for i := start; i+1 < end; i++ {
		switch id, length := datagram[i]>>4, int(datagram[i]&0x0F)+1; {
		case datagram[i] == 0: // padding
		case id == 0 || id == stopID:
			return 0
		case id == tagID && length == 1:
			return datagram[i+1]
		default:
			i += length
		}
	}
	return 0
}

// ChannelReport is what an emulated radio or priced network tells the sender about itself. It
// travels alone in a datagram, as an RTCP APP packet named TRCH. It is never encrypted, and under a
// passphrase a signature follows it.
type ChannelReport struct {
	// Kind, CapacityRate, HeaderSaving, Rate and SNR are those of an xlayer.Medium.
	Kind         uint8
	CapacityRate bool
	HeaderSaving uint8
	Rate         int
	// SNR is the mean and LatestSNR what the last packet met, in dB, to a hundredth.
	SNR, LatestSNR float64
	// Airtime and Cost are the totals that the relay has charged.
	Airtime time.Duration
	Cost    float64
}

// The report's layout, after RFC 3550, section 6.7, with the version as the subtype:
//
//	0 header, 4 SSRC (zero), 8 name, 12 kind, 13 flags, 14 header saving, 15 zero,
//	16 rate (64 bits), 24 SNR, 26 latest SNR, 28 airtime in ns (64 bits), 36 cost (float64)
const (
	channelReportVersion = 1
	channelReportBytes   = 44
	channelReportName    = "TRCH"
	channelReportHeader  = (0x80|channelReportVersion)<<24 | 204<<16 | (channelReportBytes/4 - 1)
)

// Append adds the report's datagram to dst.
func (r ChannelReport) Append(dst []byte) []byte {
	var flags uint8
	if r.CapacityRate {
		flags = 1
	}
	dst = binary.BigEndian.AppendUint32(dst, channelReportHeader)
	dst = binary.BigEndian.AppendUint32(dst, 0)
	dst = append(dst, channelReportName...)
	dst = append(dst, r.Kind, flags, r.HeaderSaving, 0)
	dst = binary.BigEndian.AppendUint64(dst, uint64(max(r.Rate, 0)))
	for _, snr := range [...]float64{r.SNR, r.LatestSNR} {
		dst = binary.BigEndian.AppendUint16(dst, uint16(int16(math.Round(100*min(max(snr, -maxReportedSNR), maxReportedSNR)))))
	}
	dst = binary.BigEndian.AppendUint64(dst, uint64(max(r.Airtime, 0)))
	return binary.BigEndian.AppendUint64(dst, math.Float64bits(r.Cost))
}

// maxReportedSNR, in dB, is far beyond any radio and keeps the channel models finite.
const maxReportedSNR = 150

// ParseChannelReport reads a datagram, and reports whether it is a sound report of this version.
func ParseChannelReport(datagram []byte) (ChannelReport, bool) {
	if len(datagram) != channelReportBytes || binary.BigEndian.Uint32(datagram) != channelReportHeader ||
		string(datagram[8:12]) != channelReportName {
		return ChannelReport{}, false
	}
	r := ChannelReport{
		Kind:         datagram[12],
		CapacityRate: datagram[13]&1 != 0,
		HeaderSaving: datagram[14],
		Rate:         int(binary.BigEndian.Uint64(datagram[16:])),
		SNR:          float64(int16(binary.BigEndian.Uint16(datagram[24:]))) / 100,
		LatestSNR:    float64(int16(binary.BigEndian.Uint16(datagram[26:]))) / 100,
		Airtime:      time.Duration(binary.BigEndian.Uint64(datagram[28:])),
		Cost:         math.Float64frombits(binary.BigEndian.Uint64(datagram[36:])),
	}
	if r.Rate <= 0 || binary.BigEndian.Uint64(datagram[16:]) > math.MaxInt || r.Airtime < 0 || r.Cost < 0 || math.IsNaN(r.Cost) || math.IsInf(r.Cost, 0) ||
		max(math.Abs(r.SNR), math.Abs(r.LatestSNR)) > maxReportedSNR {
		return ChannelReport{}, false
	}
	return r, true
}
