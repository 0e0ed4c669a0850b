package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"tightrope/internal/session/secure"
	"tightrope/internal/video/picture"
)

const testPassphrase = "--passphrase=correct horse"

// eachWayOfSending runs a test in the clear and encrypted; the flag goes to both ends.
func eachWayOfSending(t *testing.T, test func(t *testing.T, flag string)) {
	t.Helper()
	t.Parallel()
	for name, flag := range map[string]string{"unencrypted": "--verbose", "encrypted": testPassphrase} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, flag)
		})
	}
}

func startScene(t *testing.T, args ...string) *liveRun {
	t.Helper()
	return startLive(t, append([]string{"send", "-i", "test", "--size", "128x96", "--rate", "300k", "--latency", "500ms"}, args...)...)
}

func startRecording(t *testing.T, address string, args ...string) (*liveRun, string) {
	t.Helper()
	name := filepath.Join(t.TempDir(), "out.y4m")
	return startLive(t, append([]string{"recv", "--listen", address, "-o", name}, args...)...), name
}

func TestAFileArrives(t *testing.T) {
	eachWayOfSending(t, func(t *testing.T, flag string) {
		clip := liveClip(t)
		for listen, hosts := range map[string][]string{"127.0.0.1:0": {"localhost"}, "[::1]:0": {"::1"}, ":0": {"127.0.0.1", "::1"}} {
			t.Run(listen, func(t *testing.T) {
				if probe, err := new(net.ListenConfig).ListenPacket(t.Context(), "udp", net.JoinHostPort(hosts[len(hosts)-1], "0")); err != nil {
					t.Skip(err)
				} else {
					noError(t, probe.Close())
				}
				recv, recording := startRecording(t, listen, "--once", flag)
				_, port, _ := net.SplitHostPort(recv.address())
				args := []string{"send", "-i", clip, "--rate", "1M", "--latency", "1s", flag}
				for _, host := range hosts {
					args = append(args, net.JoinHostPort(host, port))
				}
				noError(t, startLive(t, args...).wait())
				noError(t, recv.wait())
				wantClip(t, clip, recording)
				if warned := strings.Contains(recv.text(), "without a passphrase"); warned != (listen == ":0" && flag != testPassphrase) {
					t.Errorf("warned: %v", warned)
				}
			})
		}
	})
}

func TestFeedbackFollowsTheSendersAddress(t *testing.T) {
	eachWayOfSending(t, func(t *testing.T, flag string) {
		recv, _ := startRecording(t, "127.0.0.1:0", "--once", flag)
		nat := startNAT(t, recv.address())
		send := startScene(t, flag, nat.inside.LocalAddr().String())
		recv.reaches("frames_total", 5)
		nat.rebind()
		recv.reaches("frames_total", 90)
		send.await("feedback after the move", func(r logRecord) bool {
			frames, _ := r["frames_total"].(float64)
			return frames >= 90 && r["connected"] == 1.0
		})
		send.interrupt()
		noError(t, errors.Join(send.wait(), recv.wait()))
	})
}

func TestEitherEndRestarts(t *testing.T) {
	eachWayOfSending(t, func(t *testing.T, flag string) {
		first, _ := startRecording(t, "127.0.0.1:0", flag)
		address := first.address()
		send := startScene(t, flag, address)
		first.reaches("frames_total", 5)
		first.interrupt()
		noError(t, first.wait())
		second, _ := startRecording(t, address, flag)
		second.reaches("frames_total", 5)
		send.interrupt()
		noError(t, send.wait())
		startScene(t, flag, "--size", "160x128", address)
		second.reaches("width_pixels", 160)
	})
}

func TestASecondSenderIsTurnedAway(t *testing.T) {
	eachWayOfSending(t, func(t *testing.T, flag string) {
		recv, _ := startRecording(t, "127.0.0.1:0", flag)
		first := startScene(t, flag, recv.address())
		recv.reaches("frames_total", 5)
		startScene(t, flag, "--size", "160x128", recv.address()).says(secure.ErrBusy.Error())
		recv.says(secure.ErrBusy.Error())
		if strings.Contains(recv.text(), `"width_pixels":160`) {
			t.Error("the second sender took over")
		}
		first.interrupt()
		recv.reaches("width_pixels", 160)
	})
}

func TestAPassphraseMismatchIsNamedAtBothEnds(t *testing.T) {
	t.Parallel()
	for want, flags := range map[error][2]string{
		secure.ErrWrongPassphrase:     {"--passphrase=another horse", testPassphrase},
		secure.ErrSenderUnencrypted:   {"--verbose", testPassphrase},
		secure.ErrReceiverUnencrypted: {testPassphrase, "--verbose"},
	} {
		t.Run(want.Error(), func(t *testing.T) {
			t.Parallel()
			recv, _ := startRecording(t, "127.0.0.1:0", flags[1])
			send := startScene(t, flags[0], recv.address())
			send.says(want.Error())
			recv.says(want.Error())
			if send.interrupt(); !errors.Is(send.wait(), want) {
				t.Errorf("send ended with %v", send.err)
			}
			if recv.interrupt(); recv.says("received")["frames"] != 0.0 {
				t.Error("frames came through")
			}
		})
	}
}

func TestPassphraseFromFileAndEnvironment(t *testing.T) {
	t.Setenv(passphraseVariable, "correct horse")
	file := filepath.Join(t.TempDir(), "key")
	noError(t, os.WriteFile(file, []byte("\ufeffcorrect horse\r\n"), 0o600))
	recv, _ := startRecording(t, "127.0.0.1:0")
	send := startScene(t, "--passphrase-file", file, recv.address())
	recv.reaches("frames_total", 1)
	if strings.Contains(recv.text()+send.text(), "horse") || send.says("sending")["encrypted"] != true {
		t.Error("the passphrase is in the log, or unused")
	}
}

func TestHTTPRoutes(t *testing.T) {
	t.Parallel()
	want := func(url string, code int, text string) {
		t.Helper()
		request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)
		noError(t, err)
		response, err := http.DefaultClient.Do(request)
		noError(t, err)
		body, err := io.ReadAll(response.Body)
		noError(t, errors.Join(err, response.Body.Close()))
		if response.StatusCode != code || !strings.Contains(string(body), text) {
			t.Errorf("%s: %d %.200s", url, response.StatusCode, body)
		}
	}
	recv := startLive(t, "recv", "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0", "--token", "a+b")
	printed := fmt.Sprint(recv.says("serving the viewer")["url"])
	base, _, _ := strings.Cut(printed, "?")
	want(printed, http.StatusOK, "<video")
	want(base, http.StatusUnauthorized, "token")
	want(base+"?token=a+b", http.StatusOK, "<video")
	want(base+"metrics", http.StatusUnauthorized, "token")
	want(base+"healthz", http.StatusOK, "false")
	want(base+"readyz", http.StatusServiceUnavailable, "false")
	send := startScene(t, "--http", "127.0.0.1:0", recv.address())
	recv.reaches("frames_total", 1)
	want(base+"readyz", http.StatusOK, "true")
	want(base+"metrics?token=a+b", http.StatusOK, "tightrope_receiver_width_pixels 128")
	want(fmt.Sprint(send.says("serving metrics")["url"]), http.StatusOK, "tightrope_sender_width_pixels 128")
}

func TestAStockPlayerShowsTheStream(t *testing.T) {
	t.Parallel()
	probe, err := new(net.ListenConfig).ListenPacket(t.Context(), "udp", "127.0.0.1:0")
	noError(t, err)
	noError(t, probe.Close())
	clip, sdp, shown := liveClip(t), filepath.Join(t.TempDir(), "stream.sdp"), filepath.Join(t.TempDir(), "shown.y4m")
	send := startLive(t, "send", "-i", clip, "--loop", "--rate", "1M", "--assume-loss", "5%", "--sdp", sdp, probe.LocalAddr().String())
	send.reaches("frames_total", 5) // the player joins late
	ctx, cancel := context.WithTimeout(t.Context(), hangLimit)
	defer cancel()
	player := exec.CommandContext(ctx, "ffmpeg", "-v", "error", "-protocol_whitelist", "file,udp,rtp", "-localaddr", "127.0.0.1",
		"-analyzeduration", "100000", "-i", sdp, "-frames:v", "40", shown)
	if output, err := player.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	pictures, best := readPictures(t, shown), 0.0
	for _, original := range readPictures(t, clip) {
		best = max(best, picture.PSNR(original, pictures[len(pictures)-1]))
	}
	if best < 30 {
		t.Errorf("the player's picture has %.1f dB", best)
	}
}

func TestBadLiveCommandsNameTheCause(t *testing.T) {
	t.Parallel()
	kept := filepath.Join(t.TempDir(), "kept.h264")
	noError(t, os.WriteFile(kept, []byte("precious"), 0o600))
	const send, recv = "send -i test --size qcif 127.0.0.1:9 ", "recv --listen 127.0.0.1:0 "
	for line, cause := range map[string]string{
		"send -i test":                               "destination",
		"send -i test localhost":                     "HOST:PORT",
		"send -i /no/such.mp4 127.0.0.1:9":           "such",
		send + "--latency 0":                         "latency",
		send + "--latency 1h":                        "latency",
		send + "--rate 2M --max-rate 1M":             "above --max-rate",
		send + "--mtu 20 --passphrase 12345678":      "MTU",
		send + "--mtu 70000":                         "MTU",
		send + "--size 9000x9000":                    "4096",
		send + "--profile main":                      "baseline",
		send + "--audio=":                            "--audio is empty",
		send + "--audio /no/such.wav":                "no such file",
		send + "--audio mic --downlink 6dB":          "no sound",
		recv + "--playout soon":                      "even or asap",
		send + "--effort 5":                          "0 to 4",
		send + "--effort 2 --downlink 6dB":           "--effort does not go",
		send + "--threads 0":                         "1 to 1024",
		send + "--energy NaN":                        "energy",
		send + "--passphrase=":                       "empty",
		send + "--passphrase short":                  "8 characters",
		send + "--passphrase-file /dev/null":         "must hold",
		send + "--passphrase 12345678 --sdp x":       "decrypt",
		send + "--sdp " + kept:                       "not an SDP",
		send + "127.0.0.1:9 --via a --via b --via c": "pair up",
		send + strings.Repeat("127.0.0.1:9 ", 8):     "paths",
		"recv":                                       "--listen",
		"recv --listen 5004":                         "HOST:PORT",
		recv + "-o " + kept:                          "--overwrite",
		recv + "-o - -o -":                           "twice",
		recv + "-o - --token x":                      "--http",
		recv + "--status-interval 0":                 "at least",
	} {
		err := startLive(t, strings.Fields(line)...).wait()
		if err == nil || !strings.Contains(err.Error(), cause) || strings.Contains(err.Error(), "\n") {
			t.Errorf("%s: %v; want one line with %q", line, err, cause)
		}
	}
	if content, _ := os.ReadFile(kept); string(content) != "precious" {
		t.Errorf("a file was overwritten with %q", content)
	}
}
