VERSION  ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo unknown)
PREFIX   ?= /usr/local
FUZZTIME ?= 30s
# Not from the environment, where other tools' ARCH has other words.
ARCH     :=

GOLANGCI_VERSION := v2.15.0
GOLANGCI := .tools/golangci-lint-$(GOLANGCI_VERSION)/golangci-lint

# scripts/go runs the system's Go, or a newer one that scripts/setup fetched.
GO := scripts/go

# For another architecture than this machine's, the program is built under bin/ARCH.
FOREIGN := $(filter-out $(shell dpkg --print-architecture 2>/dev/null),$(ARCH))
CROSS   := $(if $(FOREIGN),scripts/cross $(FOREIGN))
PROGRAM := bin/$(if $(FOREIGN),$(FOREIGN)/)tightrope

.PHONY: build demo test test-arm lint tools fuzz bench install uninstall package clean help

build: ## Build bin/tightrope; ARCH=arm64 or armhf cross-builds
	@scripts/setup $(if $(FOREIGN),$(FOREIGN),build)
	$(CROSS) $(GO) build $(BUILDFLAGS) -ldflags '-X main.version=$(VERSION)' -o $(PROGRAM) ./cmd/tightrope

demo: build ## Run the demo; ARGS='-i camera' passes flags
	bin/tightrope demo $(ARGS)

test: ## Run every test
	@scripts/setup test
	@$(MAKE) --no-print-directory build
	scripts/test

test-arm: ## Vet for arm64 and armhf, or one ARCH, and test the codec, ROPE and some scenarios under qemu
	scripts/test-arm $(or $(ARCH),arm64 armhf)

lint: tools ## Check the Go, C, shell and browser code
	PATH="$$($(GO) env GOROOT)/bin:$$PATH" $(GOLANGCI) run
	$(GO) mod tidy -diff
	scripts/lint-c
	shellcheck scripts/* .ci/run deploy/debian/p*
	npm run --silent lint

tools:
	@scripts/setup lint
	@$(MAKE) --no-print-directory --silent $(GOLANGCI) node_modules/.package-lock.json

$(GOLANGCI):
	@echo 'Building golangci-lint $(GOLANGCI_VERSION), once'
	GOBIN='$(CURDIR)/$(@D)' $(GO) install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_VERSION)

node_modules/.package-lock.json: package.json package-lock.json
	npm ci --ignore-scripts --no-audit --no-fund

fuzz: ## Run each fuzz target for FUZZTIME
	@scripts/setup build
	scripts/fuzz $(FUZZTIME)

bench: build ## Compare picture and cost with SRT, RIST and bare x264 on CLIP=FILE [CLIP2=FILE]
	$(if $(CLIP),,$(error name a clip: make bench CLIP=FILE))
	@scripts/setup bench
	$(GO) run ./internal/lab/bench -i "$(CLIP)" $(if $(CLIP2),-second "$(CLIP2)") $(ARGS)

# Under sudo, a binary that is already built is installed as it is, so that root compiles nothing.
install: $(if $(and $(SUDO_USER),$(wildcard bin/tightrope)),,build) ## Install the program and its completions under PREFIX
	scripts/install '$(DESTDIR)$(PREFIX)'

uninstall: ## Remove what install put there
	scripts/install --remove '$(DESTDIR)$(PREFIX)'

# Only here, since other builds would then share no cache with the tests.
package: BUILDFLAGS = -trimpath
package: build ## Build a .deb in dist/, for this machine or ARCH
	@scripts/setup package
	PROGRAM=$(PROGRAM) $(CROSS) scripts/package

clean: ## Remove everything built or fetched
	rm -rf bin dist .tools node_modules

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "make %-10s %s\n", $$1, $$2 }' Makefile
