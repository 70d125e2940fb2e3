"""Connections to the gateway and the nodes."""

import queue
import threading
from pathlib import Path

import grpc
from lhstar.v1.direct_pb2_grpc import DirectoryStub, DirectStub


class Connection:
    """A channel to one process, with at most one Execute stream. After a failure, make a new one."""

    def __init__(self, address: str, ca_file: str | None, token_file: str | None, server_name: str):
        # A pool of its own, or it would inherit the backoff of the connection that it replaces.
        options = [("grpc.max_receive_message_length", 64 << 20), ("grpc.use_local_subchannel_pool", 1)]
        if ca_file:
            credentials = grpc.ssl_channel_credentials(Path(ca_file).read_bytes())
            if token_file:
                token = grpc.access_token_call_credentials(Path(token_file).read_text().strip())
                credentials = grpc.composite_channel_credentials(credentials, token)
            options.append(("grpc.ssl_target_name_override", server_name))
            self._channel = grpc.secure_channel(address, credentials, options)
        elif token_file:
            raise ValueError("a token is sent only over TLS; give a CA too")
        else:
            self._channel = grpc.insecure_channel(address, options)
        self.address = address
        self.directory = DirectoryStub(self._channel)
        self.direct = DirectStub(self._channel)
        self._requests = None

    def send(self, request, inbox: queue.SimpleQueue) -> None:
        """Puts (self, response) in the inbox for each response, and (self, error) when the stream ends."""
        if self._requests is None:
            self._requests = queue.SimpleQueue()
            stream = self.direct.Execute(iter(self._requests.get, None))
            threading.Thread(target=self._read, args=(stream, inbox), daemon=True).start()
        self._requests.put(request)

    def close(self) -> None:
        self._channel.close()
        if self._requests is not None:
            self._requests.put(None)

    def _read(self, stream, inbox: queue.SimpleQueue) -> None:
        try:
            for response in stream:
                inbox.put((self, response))
        except grpc.RpcError:
            pass
        # A call that has ended has its status, like an error.
        inbox.put((self, stream))
