"""Lets direct.test.ts use the Python direct client: a JSON call on each line in, and its answer on a line out."""

import itertools
import json
import sys

import addressing
from direct_client import DirectClient, LhstarError
from lhstar.v1 import key_value_pb2 as kv


class Driver(DirectClient):
    def __init__(self, **options):
        super().__init__(**options)
        self.locates = 0
        self.adjustments = []
        self.is_deaf_once = False

    def _locate(self):
        self.locates += 1
        super()._locate()

    def _adjust(self, adjustment):
        before = len(self.image)
        super()._adjust(adjustment)
        said = {"bucket": adjustment.bucket, "level": adjustment.level}
        self.adjustments.append({"before": before, **said, "after": len(self.image)})

    def _collect(self, awaited):
        results = list(super()._collect(awaited))
        if self.is_deaf_once:
            self.is_deaf_once, results = False, []
        return results

    def lose_next_answers(self):
        self.is_deaf_once = True

    def run(self, operations):
        results = self.execute([operation_of(**fields) for fields in operations])
        return [[kv.ResultCode.Name(it.code).removeprefix("RESULT_CODE_"), it.value.decode()] for it in results]

    def start_scan(self):
        self.records = self.scan()

    def scan_keys(self, most=None):
        return [record.key.decode() for record in itertools.islice(self.records, most)]

    def take_counts(self):
        counts = {"buckets": len(self.image), "locates": self.locates, "adjustments": self.adjustments}
        self.locates, self.adjustments = 0, []
        return counts

    def recompute(self, vectors):
        for row in vectors["hashes"]:
            row["hash"] = addressing.key_hash(bytes.fromhex(row["keyHex"]), row["seed"])
        for row in vectors["addresses"]:
            row["bucket"] = addressing.bucket_of(row["hash"], row["buckets"], row["initial"])
            row["level"] = addressing.level_of(row["bucket"], row["buckets"], row["initial"])
        for row in vectors["parents"]:
            row["parent"] = addressing.parent_of(row["bucket"], row["initial"])
        for row in vectors["scans"]:
            added = addressing.split_off(row["bucket"], row["level"], row["sliceLevel"], row["initial"])
            row["added"] = [{"bucket": bucket, "level": level} for bucket, level in added]
        return vectors


def operation_of(kind, key, value="", **fields):
    return kv.Operation(kind=f"OPERATION_KIND_{kind}", key=key.encode(), value=value.encode(), **fields)


driver = Driver(**json.loads(sys.argv[1]))
for line in sys.stdin:
    method, *arguments = json.loads(line)
    try:
        print(json.dumps({"value": getattr(driver, method)(*arguments)}), flush=True)
    except LhstarError as error:
        print(json.dumps({"error": str(error)}), flush=True)
driver.close()
