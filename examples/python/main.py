"""lhstar through its gateway, with stock gRPC stubs. docs/other-languages.md says how to run it."""

import itertools
import os
import secrets
import time
from pathlib import Path

import grpc
from lhstar.v1 import key_value_pb2 as kv
from lhstar.v1.key_value_pb2_grpc import KeyValueStub

CLIENT_ID = secrets.token_hex(16)  # One for each process: make a new one after a fork.
SEQUENCES = itertools.count(1)
ATTEMPTS = 6


def connect() -> grpc.Channel:
    endpoint = os.environ.get("LHSTAR_ENDPOINT", "127.0.0.1:7700")
    ca_file = os.environ.get("LHSTAR_TLS_CA")
    token_file = os.environ.get("LHSTAR_TOKEN_FILE")
    # gRPC's default of 4 MiB is less than one value may have.
    options = [("grpc.max_receive_message_length", 64 << 20)]
    if not ca_file:
        if token_file:
            raise SystemExit("a token is sent only over TLS; set LHSTAR_TLS_CA too")
        return grpc.insecure_channel(endpoint, options)
    credentials = grpc.ssl_channel_credentials(Path(ca_file).read_bytes())
    if token_file:
        token = grpc.access_token_call_credentials(Path(token_file).read_text().strip())
        credentials = grpc.composite_channel_credentials(credentials, token)
    return grpc.secure_channel(endpoint, credentials, options)


def new_request_id() -> kv.RequestId:
    return kv.RequestId(client_id=CLIENT_ID, sequence=next(SEQUENCES), first_sent_ms=time.time_ns() // 1_000_000)


def call(method, request):
    """Repeats a request that got no verdict. Safe for reads, and for writes that have a request id."""
    for attempt in range(1, ATTEMPTS + 1):
        try:
            return method(request, timeout=5)
        except grpc.RpcError as error:
            in_doubt = error.code() in (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.DEADLINE_EXCEEDED)
            if not in_doubt or attempt == ATTEMPTS:
                raise
        time.sleep(0.05 * 2**attempt)


def put_and_get(store: KeyValueStub) -> None:
    call(store.Put, kv.PutRequest(key=b"user:1", value=b"Ada", request_id=new_request_id()))
    record = call(store.Get, kv.GetRequest(key=b"user:1"))
    print("get:", record.value.decode())
    # A missing key is not an error.
    print("missing key found:", call(store.Get, kv.GetRequest(key=b"nobody")).found)


def conditional_put(store: KeyValueStub) -> None:
    version = call(store.Get, kv.GetRequest(key=b"user:1")).version
    # The first put changes the version, so the second fails.
    for name in ("Grace", "Edsger"):
        request = kv.PutRequest(key=b"user:1", value=name.encode(), if_version=version, request_id=new_request_id())
        try:
            call(store.Put, request)
            print(f"put {name}: done")
        except grpc.RpcError as error:
            if error.code() != grpc.StatusCode.FAILED_PRECONDITION:
                raise
            print(f"put {name}: the version has changed")


def batch(store: KeyValueStub) -> None:
    operations = [
        kv.Operation(kind=kv.OPERATION_KIND_PUT, key=b"user:2", value=b"Barbara"),
        kv.Operation(kind=kv.OPERATION_KIND_PUT, key=b"user:3", value=b"Leslie", ttl_ms=3_600_000),
        kv.Operation(kind=kv.OPERATION_KIND_PUT, key=b"user:1", value=b"Alan", if_absent=True),
    ]
    for operation in operations:
        request_id = new_request_id()
        operation.sequence, operation.first_sent_ms = request_id.sequence, request_id.first_sent_ms
    response = call(store.Batch, kv.BatchRequest(client_id=CLIENT_ID, operations=operations))
    # The call succeeds even if operations fail. Those that are RESULT_CODE_UNAVAILABLE can be sent again as they are.
    for operation, result in zip(operations, response.results):
        print(f"batch {operation.key.decode()}: {kv.ResultCode.Name(result.code)}")


def scan(store: KeyValueStub) -> None:
    pages = store.Scan(kv.ScanRequest(prefix=b"user:"), timeout=60)
    # Records come in no particular order.
    for key, value in sorted((record.key, record.value) for page in pages for record in page.records):
        print(f"scan {key.decode()}: {value.decode()}")


def repeated_increment(store: KeyValueStub) -> None:
    call(store.Delete, kv.DeleteRequest(key=b"visits", request_id=new_request_id()))
    request = kv.IncrementRequest(key=b"visits", amount=1, request_id=new_request_id())
    print("increment:", call(store.Increment, request).value)
    print("the same request again:", call(store.Increment, request).value)
    request.request_id.CopyFrom(new_request_id())
    print("with a new request id:", call(store.Increment, request).value)


def errors(store: KeyValueStub) -> None:
    for request in (kv.GetRequest(key=b""), kv.GetRequest(table="missing", key=b"user:1")):
        try:
            call(store.Get, request)
        except grpc.RpcError as error:
            print(f"{error.code().name}: {error.details()}")


if __name__ == "__main__":
    with connect() as channel:
        try:
            for step in (put_and_get, conditional_put, batch, scan, repeated_increment, errors):
                step(KeyValueStub(channel))
        except grpc.RpcError as error:
            raise SystemExit(f"{error.code().name}: {error.details()}") from None
