# Building needs only Go. A target that needs more installs it, through sudo unless you are root.

VERSION ?= $(or $(shell git describe --tags --match 'v[0-9]*' 2>/dev/null | sed 's/^v//'),0.1.0)
ARGS ?=
DIST ?= dist
ARCHES ?= amd64 arm64

COMMA := ,
SUDO := $(if $(filter 0,$(shell id -u)),,sudo)
# Tests are built as you and run as root. They call go themselves, so they keep your PATH,
# which on Debian lacks the sbin folders.
AS_ROOT := $(if $(SUDO),-exec "sudo --preserve-env=CI$(COMMA)SIAD_LONG_TESTS env 'PATH=$(PATH):/usr/sbin:/sbin'")
# Vetting is left to lint. Tests of the kernel wait much, so more of them run than there are cores.
GO_TEST := go test $(AS_ROOT) -vet=off -p $(shell echo $$((2 * $$(nproc))))
GO_BUILD := CGO_ENABLED=0 go build -trimpath -ldflags '-s -w -X main.version=$(VERSION)'
MODULES := $(patsubst %/go.mod,%,$(shell find . -name go.mod -not -path './out/*'))
C_SOURCES := $(shell find bpf cmd internal -name "*.[ch]")
# Those of the product that need no kernel. The lab's and the statistics take minutes that way.
RACE_PACKAGES := cmd/siad-loader metrics $(addprefix internal/,config daemon flowtable policy safetext textfile trial/report tuner units web)
# Those whose definitions go into docs/reference. Several write one page, so they take turns.
MANUAL_PACKAGES := cmd/siad-loader metrics $(addprefix internal/,measure/recorder policy trial/report web)

# Build tools are installed by version, which keeps them out of go.mod.
GOLANGCI_LINT_VERSION := v2.15.0
NFPM_VERSION := v2.48.0
GOLANGCI_LINT := bin/tools/golangci-lint-$(GOLANGCI_LINT_VERSION)
NFPM := bin/tools/nfpm-$(NFPM_VERSION)

# $(call in_modules,COMMAND) runs COMMAND in every Go module, and fails if it failed in any.
in_modules = status=0; for module in $(MODULES); do (cd $$module && $(1)) || status=1; done; exit $$status

.PHONY: help build run test test-race test-long generate lint lint-go lint-c linter package bench demo trial targets paper model clean
.PHONY: bin/siad-loader bin/siad-lab

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  make %-10s %s\n", $$1, $$2 }' Makefile
	@echo 'ARGS passes flags on, as in: make run ARGS="--default --num-rtt 30"'

build: bin/siad-loader bin/siad-lab ## Build siad-loader and siad-lab into bin/

bin/siad-loader bin/siad-lab: bin/%:
	$(GO_BUILD) -o $@ ./cmd/$*

run: bin/siad-loader ## Register siad and serve metrics, until Ctrl-C
	$(SUDO) bin/siad-loader attach $(ARGS)

test: | out/test ## Run the tests
	@tools/install-deps bpf lab test
	$(call in_modules,$(GO_TEST) -timeout 30m $(ARGS) ./...)

test-race: ## Run the tests that need no kernel under the race detector
	@tools/install-deps test
	CGO_ENABLED=1 $(GO_TEST) -race $(ARGS) $(addprefix ./,$(RACE_PACKAGES))

test-long: | out/test ## Also run the slow tests: guests, packages, systemd, containers
	@tools/install-deps bpf lab test test-long
	$(call in_modules,SIAD_LONG_TESTS=1 $(GO_TEST) -timeout 4h $(ARGS) ./...)

generate: ## Rebuild the BPF object, the dashboards and the manual's reference
	@tools/install-deps bpf
	$(call in_modules,go generate ./...)
	SIAD_UPDATE_MANUAL=1 go test -vet=off -p 1 -count 1 -run '^TestGeneratedManual$$' $(addprefix ./,$(MANUAL_PACKAGES))

lint: lint-c lint-go ## Check the Go and C sources

lint-go: $(GOLANGCI_LINT)
	$(call in_modules,go vet ./... && $(CURDIR)/$(GOLANGCI_LINT) run --config $(CURDIR)/.golangci.yml ./...)

lint-c:
	@tools/install-deps bpf
	clang-format-19 --dry-run --Werror $(C_SOURCES)
	clang-19 -target bpf -O2 -Wall -Werror -fsyntax-only -I/usr/include/$(shell uname -m)-linux-gnu $(wildcard bpf/*.bpf.c bpf/*/*.bpf.c)

package: $(NFPM) ## Build .deb, .rpm and tarballs for amd64 and arm64 into dist/
	VERSION=$(VERSION) NFPM=$(CURDIR)/$(NFPM) deploy/packaging/build $(DIST) $(ARCHES)

bench: bin/siad-loader ## Measure the CPU cost beside CUBIC and BBR
	@tools/install-deps lab
	$(GO_BUILD) -o bin/cpubench ./tools/cpubench
	$(SUDO) bin/cpubench $(ARGS)

demo: bin/siad-lab ## Compare SIAD with CUBIC and BBR on one path
	@tools/install-deps lab
	bin/siad-lab compare $(ARGS)

trial: build ## Try SIAD against CUBIC and BBR on nginx, behind a path of the lab
	@tools/install-deps trial
	$(SUDO) tools/nginx-trial $(or $(ARGS),transatlantic)

targets: bin/siad-lab ## Measure every performance target
	@tools/install-deps lab
	bin/siad-lab targets $(ARGS)

paper: bin/siad-lab ## Run the paper's experiments and write the report
	@tools/install-deps lab
	bin/siad-lab paper $(ARGS)

model: ## Build siad-model, the fast model for trying designs, into bin/
	@tools/install-deps bpf model
	CGO_ENABLED=1 go build -trimpath -buildvcs=false -o bin/siad-model ./cmd/siad-model

clean: ## Remove what was built
	rm -rf bin dist

# Made as you, so that out/ does not come to belong to root.
out/test:
	mkdir -p $@

linter: $(GOLANGCI_LINT)

$(GOLANGCI_LINT):
	GOBIN=$(CURDIR)/bin/tools go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_LINT_VERSION)
	mv bin/tools/golangci-lint $@

$(NFPM):
	GOBIN=$(CURDIR)/bin/tools go install github.com/goreleaser/nfpm/v2/cmd/nfpm@$(NFPM_VERSION)
	mv bin/tools/nfpm $@
