# `go build ./cmd/upf` and `go build ./cp-stub` need only Go. The rest is for convenience.

# The packages share the machine's CPUs with the labs that they build. make lint runs vet.
TEST_FLAGS ?= -race -vet=off -count=1 -p 2 -timeout 18m

VERSION ?= $(shell deploy/version)
PREFIX ?= /usr/local
DIST ?= dist
ARCHITECTURES ?= amd64 arm64
# With none, a package shares Go's cache with make build, and has the paths of its source in it.
PACKAGE_FLAGS ?= -trimpath
STAMP = -X hopon/internal/cli.version=$(VERSION)
PROGRAMS := ./cmd/upf ./cp-stub
# BIRD is unpacked here, since to install it would enable its service.
TEST_TOOLS := $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/hopon/bin

.PHONY: build install package demo test-tools test upgrade-test interop bench generate lint

build:
	CGO_ENABLED=0 go build -ldflags '$(STAMP)' -o bin/ $(PROGRAMS)

install: build
	install -D -t "$(DESTDIR)$(PREFIX)/bin" bin/upf bin/cp-stub

# The completions come from this machine's own build, since the others may not run here.
package:
	@command -v dpkg-deb >/dev/null || { echo "make package needs dpkg-deb: install dpkg" >&2; exit 1; }
	set -e; native=$$(go env GOHOSTARCH); \
	for architecture in $$(printf '%s\n' $$native $(ARCHITECTURES) | sort -u); do \
		CGO_ENABLED=0 GOOS=linux GOARCH=$$architecture go build $(PACKAGE_FLAGS) -ldflags '-s $(STAMP)' -o "$(DIST)/$$architecture/" $(PROGRAMS); \
	done; \
	mkdir -p "$(DIST)/completions"; \
	for program in upf cp-stub; do for shell in bash zsh fish; do \
		"$(DIST)/$$native/$$program" completion $$shell >"$(DIST)/completions/$$program.$$shell"; \
	done; done; \
	for architecture in $(ARCHITECTURES); do deploy/debian/build '$(VERSION)' $$architecture "$(DIST)"; done

demo: build
	bin/cp-stub run demo

test-tools test: export PATH := $(PATH):$(TEST_TOOLS)

test-tools:
	@.ci/need root "make test" "the tests load XDP programs and make network namespaces"
	@.ci/need packages gcc libc6-dev clang-19 libbpf-dev bpftool curl ethtool iperf3 iptables iputils-ping iproute2 libcap2-bin nftables procps strace systemd tshark util-linux
	@.ci/need program bird bird2 "$(TEST_TOOLS)"

test: test-tools
	GORACE=atexit_sleep_ms=0 go test $(TEST_FLAGS) ./...

# Builds earlier releases from the history, which a shallow clone lacks.
upgrade-test: test-tools
	go test $(TEST_FLAGS) -tags releases -run FromEveryRelease ./test/netns

# Under the SMFs that OPEN5GS_SMF, FREE5GC_SMF and SDCORE_SMF name. See docs/interop.md.
interop:
	@.ci/need root "make interop" "the tests load XDP programs and make network namespaces"
	@.ci/need packages iproute2 iptables mount procps util-linux
	cd test/interop && CGO_ENABLED=0 go test -vet=off -count=1 -timeout 30m -v $(INTEROP_FLAGS)
	$(if $(RECORD),go test -count=1 ./test/replay)

bench: build
	@.ci/need root "make bench" "it loads XDP programs and makes network namespaces"
	go run ./test/bench $(BENCH_FLAGS)

# Only the race detector needs cgo. Without it everything else shares Go's cache.
generate lint: export CGO_ENABLED = 0

# After a change under bpf/. clang runs with -Wall -Werror.
generate:
	@.ci/need packages clang-19 llvm-19 libbpf-dev
	go generate ./...

lint:
	go vet -tags qemu,releases ./...
	.ci/golangci-lint run ./...
	go -C test/interop vet ./...
	cd test/interop && ../../.ci/golangci-lint run ./...
	@# Only its format, since the linters would spend minutes on the Kubernetes types.
	! gofmt -l test/deploy/kubetypes | grep .
