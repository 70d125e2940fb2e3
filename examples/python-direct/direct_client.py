"""A direct client for one hash table and one thread, following docs/reference/direct.md."""

import itertools
import queue
import secrets
import time
from collections import defaultdict
from collections.abc import Iterator

import grpc
from addressing import bucket_of, key_hash, level_of, parent_of, split_off
from connection import Connection
from grpc import StatusCode
from lhstar.v1 import direct_pb2 as direct
from lhstar.v1 import key_value_pb2 as kv

SILENCE_SECONDS = 4
# One message to a node can hold all of these, and then one more operation of the largest size.
OPERATIONS_IN_FLIGHT = 4096
BYTES_IN_FLIGHT = 4 << 20
FINAL = (
    StatusCode.UNAUTHENTICATED,
    StatusCode.PERMISSION_DENIED,
    StatusCode.NOT_FOUND,
    StatusCode.INVALID_ARGUMENT,
    StatusCode.DATA_LOSS,
)


class LhstarError(Exception):
    def __init__(self, code: StatusCode, message: str):
        super().__init__(f"{code.name}: {message}")
        self.code = code


class DirectClient:
    def __init__(
        self, endpoint, table="default", *, ca_file=None, token_file=None, server_name="lhstar.internal", timeout=10
    ):
        self._adopt(direct.TableMap())
        self._endpoint, self._table, self._timeout = endpoint, table, timeout
        self._security = (ca_file, token_file, server_name)
        self._cluster_id = ""
        self._clock_offset_ms = 0
        self._client_id = secrets.token_hex(16)
        self._next_sequence = 1
        self._tags = itertools.count()
        self._connections: dict[str, Connection] = {}
        self._inbox = queue.SimpleQueue()
        self._suspect = ""
        self._obstacle = "the table is waiting for nodes"

    def execute(self, operations: list[kv.Operation]) -> list[kv.Result]:
        """Returns a result for each operation, in order. If it raises, any of the writes may have happened."""
        self._await_map()
        settled_below = self._next_sequence
        pending = {index: self._with_id(operation) for index, operation in enumerate(operations)}
        results, sent_before = {}, set()
        for _ in self._attempts():
            for window in _windows(pending):
                for index, result in self._exchange(window, settled_below):
                    if result.code == kv.RESULT_CODE_UNAVAILABLE:
                        self._obstacle = result.message
                        continue
                    is_write = pending.pop(index).kind != kv.OPERATION_KIND_GET
                    if result.code == kv.RESULT_CODE_DENIED and is_write and index in sent_before:
                        result.code = kv.RESULT_CODE_OUTCOME_UNKNOWN
                    results[index] = result
            if not pending:
                break
            sent_before.update(pending)
        return [results[index] for index in range(len(operations))]

    def scan(self, prefix: bytes = b"") -> Iterator[kv.Record]:
        self._await_map()
        table, buckets = (self._cluster_id, self._map.table_id), len(self.image)
        todo = [(bucket, level_of(bucket, buckets, self._initial), 0) for bucket in range(buckets)]
        while todo:
            bucket, level, cursor = todo.pop()
            for _ in self._attempts():
                if (self._cluster_id, self._map.table_id) != table:
                    raise LhstarError(StatusCode.NOT_FOUND, "the table was dropped during the scan")
                piece = self._read_slice(bucket, level, cursor, prefix) if self.image else None
                if piece is not None:
                    break
            children = split_off(bucket, level, piece.level, self._initial)
            todo += [(child, child_level, cursor) for child, child_level in children]
            if not piece.done:
                todo.append((bucket, piece.level, piece.cursor))
            yield from piece.records

    def close(self) -> None:
        while self._connections:
            self._connections.popitem()[1].close()

    def _attempts(self) -> Iterator[None]:
        """Yields at once, and then after each wait and fresh look at the map. Raises at the deadline."""
        deadline = time.monotonic() + self._timeout
        for attempt in itertools.count():
            yield
            if time.monotonic() >= deadline:
                raise LhstarError(StatusCode.UNAVAILABLE, self._obstacle)
            time.sleep(min(0.1, 0.01 * attempt))
            self._locate()

    def _await_map(self) -> None:
        for _ in self._attempts():
            if self.image:
                return

    def _locate(self) -> None:
        request = direct.LocateRequest(
            table=self._table,
            cluster_id=self._cluster_id,
            known_version=self._map.version,
            unreachable_address=self._suspect,
        )
        nodes = list({location.address for location in self.image} - {self._suspect, ""})
        self._suspect = ""
        for address in [self._endpoint, *([secrets.choice(nodes)] if nodes else [])]:
            try:
                response = self._connect(address).directory.Locate(request, timeout=2)
            except grpc.RpcError as error:
                if error.code() == StatusCode.NOT_FOUND:
                    self._adopt(direct.TableMap())
                self._failed(address, error)
                continue
            self._clock_offset_ms = response.now_ms - time.time_ns() // 1_000_000
            if response.map.leaves:
                self._adopt(direct.TableMap())
                advice = "which this client does not implement; use the gateway's KeyValue service"
                raise LhstarError(StatusCode.UNIMPLEMENTED, f'table "{self._table}" is ordered, {advice}')
            if response.HasField("map"):
                self._cluster_id, self._map = response.cluster_id, response.map
            self._adopt(self._map)
            return

    def _adopt(self, table_map: direct.TableMap) -> None:
        self._map, self.image = table_map, list(table_map.buckets)
        self._initial = table_map.initial_buckets or 1

    def _adjust(self, adjustment: direct.ImageAdjustment) -> None:
        for location in adjustment.locations:
            if adjustment.table_id == self._map.table_id and location.bucket == len(self.image):
                self.image.append(location)

    def _with_id(self, operation: kv.Operation) -> kv.Operation:
        if operation.ByteSize() > 9 << 20:
            raise LhstarError(StatusCode.INVALID_ARGUMENT, "the operation is too large to send; a value may have 8 MiB")
        copy = kv.Operation()
        copy.CopyFrom(operation)
        if copy.kind != kv.OPERATION_KIND_GET:
            copy.sequence = self._next_sequence
            copy.first_sent_ms = time.time_ns() // 1_000_000 + self._clock_offset_ms
            self._next_sequence += 1
        return copy

    def _exchange(self, window: dict[int, kv.Operation], settled_below: int) -> Iterator[tuple[int, kv.Result]]:
        """Sends each operation once, and yields the results that come."""
        by_bucket = defaultdict(list)
        for index, operation in window.items():
            if self.image:
                hashed = key_hash(operation.key, self._map.hash_seed)
                by_bucket[bucket_of(hashed, len(self.image), self._initial)].append(index)
        requests, awaited = defaultdict(direct.ExecuteRequest), {}
        for bucket, indexes in by_bucket.items():
            location = self.image[bucket]
            if not self._has_node(location):
                continue
            batch = requests[location.address].batches.add(
                bucket=self._name_of(location),
                client_id=self._client_id,
                settled_below=settled_below,
                image_buckets=len(self.image),
            )
            for index in indexes:
                window[index].tag = next(self._tags) % 2**32
                batch.operations.append(window[index])
                awaited[window[index].tag] = (location.address, index)
        for address, request in requests.items():
            self._connect(address).send(request, self._inbox)
        yield from self._collect(awaited)

    def _collect(self, awaited: dict[int, tuple[str, int]]) -> Iterator[tuple[int, kv.Result]]:
        while awaited:
            try:
                connection, message = self._inbox.get(timeout=SILENCE_SECONDS)
            except queue.Empty:
                for address in {address for address, _ in awaited.values()}:
                    self._disconnect(address, f"the node at {address} does not answer")
                return
            if self._connections.get(connection.address) is not connection:
                continue
            if not isinstance(message, direct.ExecuteResponse):
                self._failed(connection.address, message)
                awaited = {tag: sent for tag, sent in awaited.items() if sent[0] != connection.address}
                continue
            for adjustment in message.adjustments:
                self._adjust(adjustment)
            for result in message.results:
                if result.tag in awaited:
                    yield awaited.pop(result.tag)[1], result

    def _read_slice(self, bucket: int, level: int, cursor: int, prefix: bytes) -> direct.ScanBucketResponse | None:
        known = {location.bucket: location for location in (*self._map.uncommitted, *self.image)}
        holder = bucket
        while holder not in known:
            holder = parent_of(holder, self._initial)
        location = known[holder]
        if not self._has_node(location):
            return None
        request = direct.ScanBucketRequest(
            bucket=self._name_of(location),
            range=direct.KeyRange(bucket=bucket, level=level),
            cursor=cursor,
            prefix=prefix,
        )
        try:
            return self._connect(location.address).direct.ScanBucket(request, timeout=SILENCE_SECONDS)
        except grpc.RpcError as error:
            self._failed(location.address, error)
            return None

    def _has_node(self, location: direct.BucketLocation) -> bool:
        if location.loss:
            # So that the next call looks whether the bucket is back.
            self._adopt(direct.TableMap())
            raise LhstarError(StatusCode.DATA_LOSS, location.loss)
        return location.address != ""

    def _name_of(self, location: direct.BucketLocation) -> direct.BucketName:
        return direct.BucketName(
            cluster_id=self._cluster_id, table_id=self._map.table_id, bucket=location.bucket, epoch=location.epoch
        )

    def _connect(self, address: str) -> Connection:
        if address not in self._connections:
            self._connections[address] = Connection(address, *self._security)
        return self._connections[address]

    def _disconnect(self, address: str, obstacle: str) -> None:
        self._connections.pop(address).close()
        self._suspect, self._obstacle = address, obstacle

    def _failed(self, address: str, status: grpc.Call) -> None:
        """Returns if it is worth trying again."""
        self._disconnect(address, f"{address}: {status.details()}")
        # The gRPC library or a proxy can make up such a code, also after a write has been applied.
        is_from_server = any(name == "lhstar-error" for name, _ in status.trailing_metadata() or ())
        if status.code() in FINAL and is_from_server:
            raise LhstarError(status.code(), status.details())


def _windows(pending: dict[int, kv.Operation]) -> Iterator[dict[int, kv.Operation]]:
    window, size = {}, 0
    for index, operation in list(pending.items()):
        window[index] = operation
        size += operation.ByteSize()
        if len(window) == OPERATIONS_IN_FLIGHT or size >= BYTES_IN_FLIGHT:
            yield window
            window, size = {}, 0
    yield window
