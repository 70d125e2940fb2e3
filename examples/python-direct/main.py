"""lhstar without its gateway on the path. docs/other-languages.md says how to run it."""

import os
from contextlib import closing

from direct_client import DirectClient, LhstarError
from lhstar.v1 import key_value_pb2 as kv


def tour(client: DirectClient) -> None:
    squares = {b"square:%d" % number: b"%d" % number**2 for number in range(1000)}
    puts = [kv.Operation(kind=kv.OPERATION_KIND_PUT, key=key, value=value) for key, value in squares.items()]
    print("written:", sum(result.code == kv.RESULT_CODE_OK for result in client.execute(puts)))

    [result] = client.execute([kv.Operation(kind=kv.OPERATION_KIND_GET, key=b"square:12")])
    print("square:12:", result.value.decode())

    print("scanned:", sum(squares[record.key] == record.value for record in client.scan(b"square:")))


if __name__ == "__main__":
    client = DirectClient(
        os.environ.get("LHSTAR_ENDPOINT", "127.0.0.1:7700"),
        ca_file=os.environ.get("LHSTAR_TLS_CA"),
        token_file=os.environ.get("LHSTAR_TOKEN_FILE"),
    )
    with closing(client):
        try:
            tour(client)
        except (LhstarError, ValueError) as error:
            raise SystemExit(error) from None
