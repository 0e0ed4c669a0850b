package sender_test

import (
	"bytes"
	"context"
	"errors"
	"image"
	"io"
	"math/rand/v2"
	"net"
	"testing"
	"time"

	"tightrope/internal/video/picture"
	"tightrope/netem"
	"tightrope/receiver"
	"tightrope/sender"
	"tightrope/xlayer"
)

func livePair(t *testing.T) (*sender.Live, *receiver.Live) {
	t.Helper()
	in, err := receiver.Listen(receiver.Network{Address: "127.0.0.1:0", Once: true}, receiver.Config{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(in.Close)
	out, err := sender.Dial(sender.Network{To: []string{in.Addr().String()}},
		sender.Config{Format: sender.Format{Width: 64, Height: 64}, Latency: time.Second})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(out.Close)
	return out, in
}

// The source spoils its buffer and then blocks, as a pipe does halfway through a picture.
func TestLiveServesANewViewerWhileTheSourcePauses(t *testing.T) {
	out, in := livePair(t)
	limit, cancel := context.WithTimeout(t.Context(), 20*time.Second)
	defer cancel()
	sending, interrupt := context.WithCancel(limit)
	defer interrupt()
	img, given := picture.New(64, 64), false
	sent := make(chan error)
	go func() {
		sent <- out.Run(sending, func() (*image.YCbCr, time.Time, error) {
			if given {
				clear(img.Y)
				<-t.Context().Done()
			} else {
				copy(img.Y, bytes.Repeat([]byte{200}, len(img.Y)))
			}
			given = true
			return img, time.Now(), nil
		})
	}()
	keys := 0
	err := in.Run(limit, func(frame *receiver.Frame) {
		if luma := frame.Image.Y[0]; luma < 190 {
			t.Errorf("frame %d has luma %d", frame.Number, luma)
		}
		if frame.Key {
			keys++
		}
		if keys < 2 {
			in.RequestKey()
		} else {
			interrupt()
		}
	})
	if err := errors.Join(err, <-sent, limit.Err()); err != nil || keys < 2 {
		t.Errorf("%d key frames, %v", keys, err)
	}
}

func TestLiveEndsTheStreamWhenTheSourceFails(t *testing.T) {
	out, in := livePair(t)
	limit, cancel := context.WithTimeout(t.Context(), 20*time.Second)
	defer cancel()
	received := make(chan error)
	go func() { received <- in.Run(limit, func(*receiver.Frame) {}) }()
	unplugged, calls := errors.New("unplugged"), 0
	err := out.Run(limit, func() (*image.YCbCr, time.Time, error) {
		if calls++; calls > 1 {
			return nil, time.Time{}, unplugged
		}
		return picture.New(64, 64), time.Time{}, nil
	})
	if !errors.Is(err, unplugged) || errors.Join(<-received, limit.Err()) != nil {
		t.Errorf("Run: %v; the receiver: %v", err, limit.Err())
	}
	out.Close()
	in.Close()
	out.SetPlain(true)
	in.RequestKey()
	if out.Stats().Frames == 0 || in.Stats().Frames == 0 || !errors.Is(in.Run(limit, nil), net.ErrClosed) {
		t.Errorf("after Close: %+v, %+v", out.Stats(), in.Stats())
	}
}

func TestAnEncryptedSenderPlansForARadioWhoseRelayHasThePassphrase(t *testing.T) {
	const passphrase = "a long passphrase"
	in, err := receiver.Listen(receiver.Network{Address: "127.0.0.1:0", Passphrase: passphrase, Once: true}, receiver.Config{})
	if err != nil {
		t.Fatal(err)
	}
	defer in.Close()
	radio := netem.Config{Medium: xlayer.Medium{Kind: xlayer.RCPC, Rate: 300_000, SNR: 20}}
	relay, err := netem.NewRelay(netem.RelayConfig{Listen: "127.0.0.1:0", To: in.Addr().String(), Path: radio, Passphrase: passphrase})
	if err != nil {
		t.Fatal(err)
	}
	defer relay.Close()
	out, err := sender.Dial(sender.Network{To: []string{relay.Addr().String()}, Passphrase: passphrase},
		sender.Config{Format: sender.Format{Width: 64, Height: 64}, Latency: time.Second})
	if err != nil {
		t.Fatal(err)
	}
	defer out.Close()
	limit, cancel := context.WithTimeout(t.Context(), 20*time.Second)
	defer cancel()
	received := make(chan error)
	go func() { received <- in.Run(limit, func(*receiver.Frame) {}) }()
	// Only a report gives this rate, and only a plan for the radio uses more than its default option.
	planned := func() bool { return out.Stats().Rate == 291_000 && len(relay.Stats().Options) > 1 }
	tick, random, done := time.Tick(30*time.Millisecond), rand.NewChaCha8([32]byte{}), false
	err = out.Run(limit, func() (*image.YCbCr, time.Time, error) {
		if done = planned() && in.Stats().Frames > 0; done {
			return nil, time.Time{}, io.EOF
		}
		img := picture.New(64, 64)
		_, _ = random.Read(img.Y) // it never fails
		return img, <-tick, nil
	})
	if err := errors.Join(err, <-received, limit.Err()); err != nil || !done {
		t.Errorf("%v: the sender has %+v, and the relay %+v", err, out.Stats(), relay.Stats().Options)
	}
}
