version: v2
modules:
  - path: proto
lint:
  use:
    - STANDARD
    - COMMENT_SERVICE
    - COMMENT_RPC
  except:
    # Services are named after what they are (DataBucket, KeyValue), as in the papers.
    - SERVICE_SUFFIX
    # A bucket that follows another speaks the same stream as a parity bucket.
    - RPC_REQUEST_RESPONSE_UNIQUE
    - RPC_REQUEST_STANDARD_NAME
    - RPC_RESPONSE_STANDARD_NAME
breaking:
  use:
    - FILE
