version: v2
# The proto files name no Go package, so that the stubs can live in your module.
managed:
  enabled: true
  override:
    - file_option: go_package_prefix
      value: example.com/lhstar-example
inputs:
  - directory: ../../proto
    paths:
      - ../../proto/lhstar/v1
plugins:
  - local: [go, tool, protoc-gen-go]
    out: .
    opt: paths=source_relative
  - local: [go, tool, protoc-gen-go-grpc]
    out: .
    opt: paths=source_relative
