"""SeaweedFS as an S3 server, on 127.0.0.1 and with its telemetry off.

Import `bucket` into a conftest.py. A bucket's credentials and endpoint are in the
environment while a test has it, so that no client, in this process or a child, looks anywhere else.
"""

import json
import os
import subprocess
import tempfile
import uuid
from contextlib import ExitStack, contextmanager, suppress
from datetime import timedelta
from pathlib import Path

import obstore
import pytest
from obstore.exceptions import BaseError
from obstore.store import S3Store

from .programs import program
from .servers import HOST, free_port, listening, one_for_the_run, wait_for

BUCKET = "tests"
KEY_ID, SECRET = "test-key-id", "test-secret-b7Qx"


class S3Server:
    def __init__(self, folder):
        weed = program("weed")
        self.port, self._folder = free_port(), folder
        user = {"name": "tests", "credentials": [{"accessKey": KEY_ID, "secretKey": SECRET}]}
        (folder / "s3.json").write_text(json.dumps({"identities": [user | {"actions": ["Admin"]}]}))
        self._ports = {f"{part}.port{kind}": free_port() for part in _PARTS for kind in ("", ".grpc")}
        self._ports |= {"s3.port": self.port, "s3.port.grpc": free_port()}
        options = self._ports | {
            "ip": HOST,
            "ip.bind": HOST,
            "dir": folder,
            "master.telemetry": "false",
            "master.telemetry.url": "",
            "master.peers": "none",
            "master.volumeSizeLimitMB": 2000,
            "volume.max": 100,
            "volume.minFreeSpace": "1MiB",
            "s3.config": folder / "s3.json",
        }
        known = subprocess.run([weed, "server", "-h"], capture_output=True, text=True).stderr
        options |= {name: 0 for name in ("s3.port.iceberg", "s3.port.lance") if name in known}  # fixed ports
        self._command = [weed, "server", "-s3", *(f"-{name}={value}" for name, value in options.items())]

    def store(self, prefix=None):
        return S3Store(
            BUCKET,
            prefix=prefix,
            endpoint=f"http://{HOST}:{self.port}",
            access_key_id=KEY_ID,
            secret_access_key=SECRET,
            client_options={"allow_http": True},
            retry_config={"max_retries": 3, "retry_timeout": timedelta(seconds=5)},
        )

    @contextmanager
    def running(self):
        log = self._folder / "log"
        bare = {"HOME": str(self._folder), "TMPDIR": str(self._folder)}
        with (
            log.open("a") as out,
            subprocess.Popen(self._command, cwd=self._folder, env=bare, stdout=out, stderr=out) as process,
        ):
            try:
                wait_for(lambda: process.poll() is not None or self._ready())
                assert process.poll() is None, log.read_text()
                yield self
            finally:
                process.kill()
                for port in self._ports.values():  # it has no option to put all of these elsewhere
                    for path in Path("/tmp").glob(f"seaweedfs-*-{port}.sock"):
                        path.unlink(missing_ok=True)

    def _ready(self):
        with suppress(BaseError, OSError):  # the first upload makes the bucket
            return listening(self.port) and obstore.put(self.store(), "ready", bytes(10_000))
        return False


_PARTS = ("master", "volume", "filer")


@one_for_the_run
def shared_s3(stack: ExitStack):
    folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="s3-"))
    return stack.enter_context(S3Server(Path(folder)).running())


def s3_environment(port):
    return {
        "AWS_ENDPOINT_URL": f"http://{HOST}:{port}",
        "AWS_ALLOW_HTTP": "true",
        "AWS_REGION": "us-east-1",
        "AWS_ACCESS_KEY_ID": KEY_ID,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "NO_PROXY": HOST,
        "no_proxy": HOST,
    }


class Bucket:
    """An empty prefix in the shared server. `store` is obstore's view of it."""

    def __init__(self, server):
        prefix = uuid.uuid4().hex
        self.url, self.store, self.port = f"s3://{BUCKET}/{prefix}", server.store(prefix), server.port

    def keys(self):
        return sorted(each["path"] for page in obstore.list(self.store) for each in page)

    def read(self, key):
        return bytes(obstore.get(self.store, key).bytes())

    def write(self, key, data):
        obstore.put(self.store, key, data)


@contextmanager
def environment_for(port):
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        for name, value in s3_environment(port).items():
            patch.setenv(name, value)
        yield


@contextmanager
def new_bucket():
    made = Bucket(shared_s3())
    with environment_for(made.port):
        yield made


@pytest.fixture
def bucket():
    with new_bucket() as made:
        yield made
