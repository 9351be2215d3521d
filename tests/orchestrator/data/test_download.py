"""`download`, against a server on loopback."""

import hashlib
import json
import random
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

import pytest
from typer.testing import CliRunner

from orchestrator.cli import build_app
from orchestrator.data import download
from workers.errors import UserError

FILES = {"RECORDS": b"a\n", "Person 01/a.dat": random.Random(0).randbytes(200_000), "empty": b""}
BIG = "Person 01/a.dat"


def list_sums(files):
    return "".join(
        f"{hashlib.sha256(content).hexdigest()} {name}\n" for name, content in files.items()
    ).encode()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        name = unquote(self.path).removeprefix(self.server.root)
        first = int(self.headers.get("Range", "bytes=0-")[6:-1])
        self.server.asked.append((name, first))
        faults = self.server.faults.get(name)
        fault = faults.pop(0) if faults else None
        body = self.server.files.get(name)
        if body is None or fault == "busy" or first >= len(body) > 0:
            self.send_error(404 if body is None else 503 if fault == "busy" else 416)
            return
        first = 0 if fault == "no ranges" else first
        body = body[first:][::-1] if fault == "corrupt" else body[first:]
        self.send_response(206 if first else 200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[: len(body) // 2] if fault == "cut" else body)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(download, "_FIRST_PAUSE", 0)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.faults, server.asked = FILES | {"SHA256SUMS.txt": list_sums(FILES)}, {}, []
        server.root = "/ecgiddb/1.0.0/"
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def fetch(server, folder):
    return download.download_database("ecgiddb", folder, server.url, lambda done, total: None)


def read_all(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()
    }


def test_the_command_fetches_verifies_and_credits(server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command = ["download", "ecgiddb", "--mirror", server.url]
    result = CliRunner().invoke(build_app(), command)
    assert read_all(tmp_path / "ecgiddb") == server.files
    assert "Lugovaya" in result.stdout
    assert "Goldberger" in result.stdout
    assert "3/3" in result.stderr
    (tmp_path / "ecgiddb/RECORDS").write_text("damaged")
    again = json.loads(CliRunner().invoke(build_app(), [*command, "--json"]).stdout)
    assert (again["files"], again["fetched"]) == (3, 1)
    assert again.keys() >= {"database", "version", "path", "credit", "page"}
    assert read_all(tmp_path / "ecgiddb") == server.files
    assert server.asked.count((BIG, 0)) == 1


@pytest.mark.parametrize(
    "faults", [["cut"] * 5, ["corrupt"], ["busy", "busy"], ["cut", "no ranges"], ["cut", "corrupt"]]
)
def test_passing_faults_are_overcome(server, tmp_path, faults):
    server.faults = {BIG: list(faults), "SHA256SUMS.txt": ["cut"]}
    fetch(server, tmp_path)
    assert not server.faults[BIG]
    assert read_all(tmp_path) == server.files


def test_a_second_run_continues_where_the_first_broke_off(server, tmp_path):
    server.faults = {BIG: ["cut"] + ["busy"] * 4}
    with pytest.raises(UserError, match=r"a\.dat .*503.*again to continue"):
        fetch(server, tmp_path)
    assert not (tmp_path / BIG).exists()
    server.asked.clear()
    fetch(server, tmp_path)
    assert 80_000 < dict(server.asked)[BIG] <= 100_000
    assert read_all(tmp_path) == server.files


@pytest.mark.parametrize("leftover", [FILES[BIG], FILES[BIG] + b"more"], ids=["whole", "too long"])
def test_a_leftover_that_needs_no_more_bytes_is_judged_by_its_checksum(server, tmp_path, leftover):
    (tmp_path / "Person 01").mkdir()
    (tmp_path / "Person 01/.a.dat.part").write_bytes(leftover)
    fetch(server, tmp_path)
    assert read_all(tmp_path) == server.files


def test_a_file_that_stays_corrupt_is_never_kept(server, tmp_path):
    server.faults = {BIG: ["corrupt"] * 9}
    with pytest.raises(UserError, match=r"a\.dat .*published checksum"):
        fetch(server, tmp_path)
    assert not list(tmp_path.glob("Person 01/*"))


@pytest.mark.parametrize("name", ["../out", "a/../../out", "{outside}/out", "..\\out", "link/out"])
def test_a_path_that_leaves_the_folder_is_refused_before_anything_is_fetched(server, tmp_path, name):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/link").symlink_to(tmp_path)
    server.files["SHA256SUMS.txt"] += list_sums({name.format(outside=tmp_path): b""})
    with pytest.raises(UserError, match="not inside"):
        fetch(server, tmp_path / "in")
    assert server.asked == [("SHA256SUMS.txt", 0)]


@pytest.mark.parametrize("name", ["chapman", "qtdb-53", "svdb-39"])
def test_the_lists_name_the_records_of_the_results(shared, name):
    headers = (shared / "data" / name.partition("-")[0]).glob("*.hea")
    assert sorted(download.list_records(name)) == sorted(header.stem for header in headers)


def test_a_partial_database_gets_only_its_records_in_one_folder(server, tmp_path, monkeypatch):
    records = download.list_records("chapman")
    assert len(set(records)) == 1193
    monkeypatch.setattr(download, "list_records", lambda name: records[:2])
    wanted = {
        f"{record}.{end}": f"{record} {end}".encode() for record in records[:2] for end in ("hea", "mat")
    }
    files = {f"WFDBRecords/01/010/{name}": content for name, content in wanted.items()}
    files |= {"RECORDS": b"a", "WFDBRecords/46/460/JS45000.hea": b"b", "old/1/2/3/JS00001.hea": b"c"}
    server.root, server.files = "/ecg-arrhythmia/1.0.0/", files | {"SHA256SUMS.txt": list_sums(files)}
    assert download.download_database("chapman", tmp_path, server.url, lambda done, total: None) == (4, 4)
    assert read_all(tmp_path) == wanted | {"SHA256SUMS.txt": list_sums(wanted)}
    monkeypatch.setattr(download, "list_records", lambda name: records[:3])
    with pytest.raises(UserError, match="lacks 1 of the 3 records, such as JS00004"):
        download.download_database("chapman", tmp_path, server.url, print)


def test_other_mistakes_are_named(server, tmp_path):
    with pytest.raises(UserError, match="Did you mean 'ptb-xl'"):
        download.download_database("ptbxl", tmp_path, server.url, print)
    with pytest.raises(UserError, match="must start with http"):
        download.download_database("mitdb", tmp_path, "nowhere", print)
    (tmp_path / "file").touch()
    with pytest.raises(UserError, match="Cannot write"):
        fetch(server, tmp_path / "file")
    del server.files[BIG]
    with pytest.raises(UserError, match=r"a\.dat .*404"):
        fetch(server, tmp_path)
    server.files["SHA256SUMS.txt"] = b"<html>Please log in</html>"
    with pytest.raises(UserError, match="not a list of checksums"):
        fetch(server, tmp_path)


def serve(server, root, files, lost=()):
    kept = {name: content for name, content in files.items() if name not in lost}
    server.root, server.files = root, kept | {"SHA256SUMS.txt": list_sums(files)}


def test_a_lost_picture_is_named_and_stops_nothing(server, tmp_path, capsys):
    serve(server, server.root, {"plot.png": b"p", **FILES}, lost=["plot.png"])
    assert fetch(server, tmp_path) == (3, 3)
    assert "lacks plot.png" in capsys.readouterr().err
    assert read_all(tmp_path) == FILES | {"SHA256SUMS.txt": list_sums(FILES)}


def test_labels_can_be_fetched_without_their_signals(server, tmp_path):
    labels = {"04015.hea": b"h", "04015.atr": b"a", "04015.qrs": b"q"}
    serve(server, "/afdb/1.0.0/", labels | {"04015.dat": b"d"})
    command = ["download", "afdb", "--labels-only", "--mirror", server.url, "-o", str(tmp_path)]
    assert CliRunner().invoke(build_app(), command).exit_code == 0
    assert read_all(tmp_path) == labels | {"SHA256SUMS.txt": list_sums(labels)}
    serve(server, "/ptbdb/1.0.0/", {"a.hea": b"h", "a.dat": b"d"})
    with pytest.raises(UserError, match="no labels of beats"):
        download.download_database("ptbdb", tmp_path, server.url, print, labels_only=True)


@pytest.mark.parametrize("has_sums", [True, False])
def test_a_challenge_gives_its_training_records_and_last_labels(server, tmp_path, monkeypatch, has_sums):
    monkeypatch.setattr(download, "list_records", lambda name: ["A00001"])
    files = {"training/A00/A00001.hea": b"h", "training/A00/A00001.mat": b"m", "validation/A00001.mat": b"v"}
    serve(server, "/challenge-2017/1.0.0/", files | {"REFERENCE-v2.csv": b"2", "REFERENCE-v3.csv": b"3"})
    wanted = {"A00001.hea": b"h", "A00001.mat": b"m", "REFERENCE.csv": b"3"}
    if not has_sums:
        del server.files["SHA256SUMS.txt"]
    assert download.download_database("cinc2017", tmp_path, server.url, print) == (3, 3)
    assert read_all(tmp_path) == wanted | ({"SHA256SUMS.txt": list_sums(wanted)} if has_sums else {})
