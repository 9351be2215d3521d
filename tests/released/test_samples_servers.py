"""The samples that need a server."""

import lzma

import pytest
from bson import json_util
from pymongo import MongoClient

from tests.released import cases
from tests.released.support import SAMPLES, ask, assert_holds, released
from tests.workers.store.mongod import Mongod

pytestmark = pytest.mark.usefixtures("samples")


def test_a_released_mongodb_store_opens(tmp_path_factory):
    collections = json_util.loads(lzma.decompress((SAMPLES / "mongodb.json.xz").read_bytes()))
    with Mongod(tmp_path_factory.mktemp("mongod")) as server:
        uri = server.new_uri()
        with MongoClient(uri) as client:
            for name, documents in collections.items():
                if documents:
                    client.get_default_database()[name].insert_many(documents)
        for command in cases.ON_MONGODB:
            assert_holds(ask(f"{command} --store {uri}"), released(f"mongodb: {command}"), where=command)
