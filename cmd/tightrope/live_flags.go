package main

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/spf13/cobra"
	"golang.org/x/text/unicode/norm"

	"tightrope/internal/app/status"
	"tightrope/internal/app/units"
	"tightrope/internal/session/secure"
)

const (
	passphraseVariable = "TIGHTROPE_PASSPHRASE"
	// maxPassphraseFile stops a wrong file, or a device, from being read without end.
	maxPassphraseFile = 4096
	minStatusInterval = 50 * time.Millisecond
)

type passphraseFlags struct {
	command        *cobra.Command
	passphraseText string
	passphraseFile string
	warnings       []string // about the passphrase, for console to log
}

func addPassphraseFlags(command *cobra.Command, purpose string) *passphraseFlags {
	p, flags := &passphraseFlags{command: command}, command.Flags()
	flags.StringVar(&p.passphraseText, "passphrase", "", purpose+" with this `TEXT`; other users can see it in ps, so prefer a file or $"+passphraseVariable)
	flags.StringVar(&p.passphraseFile, "passphrase-file", "", "read the passphrase from this `FILE`")
	return p
}

// liveFlags are those that send and recv share.
type liveFlags struct {
	*passphraseFlags
	style    status.Style
	interval time.Duration
	verbose  bool
}

func addLiveFlags(command *cobra.Command) *liveFlags {
	l := &liveFlags{passphraseFlags: addPassphraseFlags(command, "encrypt and authenticate"), style: status.Auto, interval: time.Second}
	flags := command.Flags()
	flags.Var(&l.style, "status", "status on standard error: line, json (the log too), off, or auto for a line on a terminal")
	flags.Var((*units.Duration)(&l.interval), "status-interval", "time between status reports")
	flags.BoolVarP(&l.verbose, "verbose", "v", false, "log details too")
	completeWords(command, "status", string(status.Auto), string(status.Line), string(status.JSON), string(status.Off))
	return l
}

func completeWords(command *cobra.Command, flag string, words ...string) {
	cobra.CheckErr(command.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(words, cobra.ShellCompDirectiveNoFileComp)))
}

// console takes over standard error, until it is closed.
func (l *liveFlags) console() (*status.Console, *slog.Logger, error) {
	if l.interval < minStatusInterval {
		return nil, nil, fmt.Errorf("--status-interval must be at least %v", minStatusInterval)
	}
	console := status.NewConsole(l.command.ErrOrStderr(), l.style)
	level := slog.LevelInfo
	if l.verbose {
		level = slog.LevelDebug
	}
	log := console.Logger(level)
	for _, warning := range l.warnings {
		log.Warn(warning)
	}
	return console, log, nil
}

// passphrase prefers a flag to the environment. A flag that yields nothing is an error, so that
// an unset shell variable or an empty file cannot turn encryption off unnoticed.
func (l *passphraseFlags) passphrase() (text string, err error) {
	defer func() { l.warnings = passphraseWarnings(text) }()
	flags := l.command.Flags()
	switch byText, byFile := flags.Changed("passphrase"), flags.Changed("passphrase-file"); {
	case byText && byFile:
		return "", errors.New("give --passphrase or --passphrase-file, not both")
	case byFile:
		return readPassphrase(l.passphraseFile)
	case byText && l.passphraseText == "":
		return "", errors.New("--passphrase is empty")
	case byText:
		return l.passphraseText, nil
	}
	return os.Getenv(passphraseVariable), nil
}

// passphraseWarnings names what may make a passphrase weak, or unlike the other end's although it
// looks the same. None of that is tidied away, since a released peer with the same file would not.
func passphraseWarnings(text string) (warnings []string) {
	if length := utf8.RuneCountInString(text); length >= secure.MinPassphrase && length < secure.AdvisedPassphrase {
		warnings = append(warnings, fmt.Sprintf("the passphrase is short enough to be guessed; use %d or more random characters, "+
			"as from: head -c 18 /dev/urandom | base64", secure.AdvisedPassphrase))
	}
	var oddity string
	switch {
	case strings.HasPrefix(text, "\xff\xfe"), strings.HasPrefix(text, "\xfe\xff"):
		oddity = "is in UTF-16, not UTF-8"
	case !utf8.ValidString(text):
		oddity = "is not in UTF-8"
	case strings.ContainsAny(text, "\r\n"):
		oddity = "has a line break"
	case strings.TrimSpace(text) != text:
		oddity = "starts or ends with a space"
	case strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsPrint(r) }):
		oddity = "has an invisible character, such as a tab or a no-break space"
	case !norm.NFC.IsNormalString(text):
		oddity = "has accents stored apart from their letters"
	default:
		return warnings
	}
	return append(warnings, "the passphrase "+oddity+"; the other end needs the very same bytes")
}

func readPassphrase(name string) (string, error) {
	content, err := readHead(name, maxPassphraseFile+1)
	if err != nil {
		return "", fmt.Errorf("--passphrase-file: %w", err)
	}
	// Editors add a byte-order mark and a line's end that the user never typed.
	text := strings.TrimRight(strings.TrimPrefix(content, "\ufeff"), "\r\n")
	if text == "" || len(content) > maxPassphraseFile {
		return "", fmt.Errorf("--passphrase-file: %s must hold a passphrase, of up to %d bytes", name, maxPassphraseFile)
	}
	return text, nil
}

// readHead returns no more than the first bytes of a file.
func readHead(name string, limit int64) (string, error) {
	file, err := os.Open(name)
	if err != nil {
		return "", err
	}
	content, err := io.ReadAll(io.LimitReader(file, limit))
	return string(content), errors.Join(err, file.Close())
}
