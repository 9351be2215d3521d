"""A real MongoDB server on loopback."""

import itertools
import subprocess
import time
from contextlib import ExitStack, contextmanager

import pytest
from pymongo import MongoClient

from infra.local_cluster import HOST, ClusterError, choose_ports, find_mongod, is_listening
from tests.orchestrator.support import wait_until
from workers.store.connection import Connection
from workers.store.mongo import MongoStore

PASSWORD = "s3cret-of/the@store"
ESCAPED = "s3cret-of%2Fthe%40store"


class Mongod:
    def __init__(self, folder, options=("--auth",)):
        self.options = options
        self.folder, (self.port,) = folder, choose_ports(1)
        self._numbers = itertools.count()

    def __enter__(self):
        self.start()
        with MongoClient(HOST, self.port) as client:
            client.admin.command("createUser", "tester", pwd=PASSWORD, roles=["readWriteAnyDatabase"])
        return self

    def __exit__(self, *error):
        self.kill()

    def start(self):
        try:
            command = [find_mongod(), "--bind_ip", HOST, "--port", str(self.port), "--dbpath", self.folder]
        except ClusterError as error:
            pytest.skip(str(error))
        command += [*self.options, "--nounixsocket", "--wiredTigerCacheSizeGB", "0.25"]
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log)
        deadline = time.monotonic() + 300
        while not is_listening(self.port):
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.kill()
                raise AssertionError((self.folder / "log").read_text()[-2000:])
            time.sleep(0.1)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def new_uri(self):
        """The address of a database that no other test uses."""
        return f"mongodb://tester:{ESCAPED}@{HOST}:{self.port}/test{next(self._numbers)}?authSource=admin"

    def new_store(self, patience=300):
        return MongoStore(Connection(self.new_uri(), patience))


@contextmanager
def serve_lagging_set(folder):
    """Yield the address of a replica set whose secondary has stopped copying, and so lags for good."""
    options = ["--replSet", "lagging", "--setParameter", "enableTestCommands=1"]
    with ExitStack() as stack:
        servers = []
        for role in ("primary", "secondary"):
            (folder / role).mkdir()
            servers.append(Mongod(folder / role, options))
            servers[-1].start()
            stack.callback(servers[-1].kill)
        hosts = [f"{HOST}:{server.port}" for server in servers]
        primary, secondary = (stack.enter_context(MongoClient(host, directConnection=True)) for host in hosts)
        members = [{"_id": 0, "host": hosts[0]}, {"_id": 1, "host": hosts[1], "priority": 0}]
        settings = {"heartbeatIntervalMillis": 200, "electionTimeoutMillis": 600_000}
        primary.admin.command("replSetInitiate", {"_id": "lagging", "members": members, "settings": settings})
        wait_until(lambda: secondary.admin.command("hello")["secondary"], "the secondary's start")
        wait_until(lambda: primary.admin.command("replSetStepUp", check=False)["ok"], "the election")
        wait_until(lambda: primary.admin.command("hello")["isWritablePrimary"], "the primary's start")
        primary.ecgswarm["items"].create_index([("dataset", 1), ("subject", 1)])
        secondary.admin.command("configureFailPoint", "rsSyncApplyStop", mode="alwaysOn")
        yield f"mongodb://{','.join(hosts)}/?replicaSet=lagging"


def count_documents(store):
    names = ("datasets", "drafts", "items", "chunks")
    return {
        name: store.connection.execute(lambda db, name=name: db[name].count_documents({})) for name in names
    }
