version: "2"
run:
  tests: true
  build-tags: [qemu, releases]
linters:
  default: standard
  enable: [errorlint, gocritic, revive, unconvert]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
formatters:
  enable: [gofmt]
