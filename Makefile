# `go build ./cmd/upf` and `go build ./cp-stub` need only Go. The rest is for convenience.

TOOL := go tool -modfile=tools/go.mod
# The packages share the machine's CPUs with the labs that they build.
TEST_FLAGS ?= -race -count=1 -p 2 -timeout 18m

.PHONY: build demo test bench generate lint

build:
	CGO_ENABLED=0 go build -o bin/ ./cmd/upf ./cp-stub

demo: build
	bin/cp-stub run demo

test:
	@.ci/need root "make test" "the tests load XDP programs and make network namespaces"
	@.ci/need packages gcc libc6-dev clang-19 libbpf-dev bird2 bpftool curl ethtool iperf3 iptables iputils-ping iproute2 libcap2-bin nftables procps tshark util-linux
	GORACE=atexit_sleep_ms=0 go test $(TEST_FLAGS) ./...

bench: build
	@.ci/need root "make bench" "it loads XDP programs and makes network namespaces"
	go run ./test/bench $(BENCH_FLAGS)

# After a change under bpf/. clang runs with -Wall -Werror.
generate:
	@.ci/need packages clang-19 llvm-19 libbpf-dev
	go generate ./...

lint:
	go vet -tags qemu ./...
	$(TOOL) golangci-lint run ./...
