version: v2
plugins:
  - local: node_modules/.bin/protoc-gen-ts_proto
    out: lib/generated
    strategy: all
    opt:
      - env=node
      - outputServices=generic-definitions
      - outputJsonMethods=false
      - removeEnumPrefix=true
      - unrecognizedEnum=false
      - useExactTypes=false
      - useJsTypeOverride=true
      - exportCommonSymbols=false
