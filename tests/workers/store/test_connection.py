"""Addresses whose options or DNS records would mislead the store."""

import socket
import threading
from contextlib import suppress

import dns.message
import dns.rcode
import dns.resolver
import dns.rrset
import numpy as np
import pytest

from tests.workers.store.mongod import count_documents, serve_lagging_set
from workers.store.connection import Connection
from workers.store.interface import Entry, Item, StoreError
from workers.store.mongo import MongoStore


@pytest.fixture(scope="module")
def lagging_set(tmp_path_factory):
    with serve_lagging_set(tmp_path_factory.mktemp("set")) as uri:
        yield uri


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        "readPreference=secondaryPreferred&w=1",
        "readPreference=secondary&maxStalenessSeconds=90&w=1",
        "readConcernLevel=majority&w=1",
        "w=0",
    ],
)
def test_a_lagging_member_costs_no_data(lagging_set, options):
    store = MongoStore(Connection(f"{lagging_set}&{options}&socketTimeoutMS=20000", 0))
    store.write(options, (Item(Entry("s", f"r{n}", {}), {"a": np.full(3, n)}) for n in range(20)), dict)
    assert [arrays["a"][0] for arrays in store.read(options, range(20))] == list(range(20))
    assert count_documents(store)["drafts"] == 0


@pytest.fixture
def name_server(monkeypatch):
    """The only DNS server that this process knows, on loopback. `answer(query)` gives a reply, or None."""
    server = socket.socket(type=socket.SOCK_DGRAM)
    server.bind(("127.0.0.1", 0))
    server.settimeout(0.05)
    resolver = dns.resolver.Resolver(configure=False)
    resolver.port, resolver.nameservers = server.getsockname()[1], ["127.0.0.1"]
    monkeypatch.setattr(dns.resolver, "default_resolver", resolver)
    stopped, threads = threading.Event(), []

    def serve(answer):
        while not stopped.is_set():
            with suppress(TimeoutError):
                packet, sender = server.recvfrom(4096)
                if reply := answer(dns.message.from_wire(packet)):
                    server.sendto(reply.to_wire(), sender)

    def start(answer):
        threads.append(threading.Thread(target=serve, args=[answer]))
        threads[-1].start()

    yield start
    stopped.set()
    for thread in threads:
        thread.join()
    server.close()


def reply_with(code):
    def answer(query):
        reply = dns.message.make_response(query)
        reply.set_rcode(code)
        return reply

    return answer


SRV = "mongodb+srv://me:s3cret@db.example.test/?connectTimeoutMS=300"


@pytest.mark.parametrize(
    "answer", [lambda _: None, reply_with(dns.rcode.SERVFAIL)], ids=["silent", "failing"]
)
def test_a_dns_outage_is_an_outage_and_is_tried_again(name_server, caplog, answer):
    name_server(answer)
    with pytest.raises(StoreError, match=r"does not answer \(the DNS server.*Check the network") as caught:
        MongoStore(Connection(SRV, 0.2)).has("key")
    assert "Trying for 0.2 s more" in caplog.text
    assert "s3cret" not in str(caught.value)


def test_a_name_that_dns_does_not_know_is_refused_at_once(name_server):
    name_server(reply_with(dns.rcode.NXDOMAIN))
    with pytest.raises(StoreError, match=r"db\.example\.test: DNS has no SRV record"):
        MongoStore(Connection(SRV, 3600)).has("key")
