"""A real MongoDB server on loopback."""

import itertools
import subprocess
import time

import pytest
from pymongo import MongoClient

from infra.local_cluster import HOST, ClusterError, choose_ports, find_mongod, is_listening
from workers.store.connection import Connection
from workers.store.mongo import MongoStore

PASSWORD = "s3cret-of/the@store"
ESCAPED = "s3cret-of%2Fthe%40store"


class Mongod:
    def __init__(self, folder):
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
        command += ["--auth", "--nounixsocket", "--wiredTigerCacheSizeGB", "0.25"]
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


def count_documents(store):
    names = ("datasets", "drafts", "items", "chunks")
    return {
        name: store.connection.execute(lambda db, name=name: db[name].count_documents({})) for name in names
    }
