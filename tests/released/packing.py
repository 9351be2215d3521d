"""Keeping what a release wrote as samples. Only the scripts that write samples use this."""

import getpass
import json
import os
import socket
import sqlite3
import sys
import tarfile
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

from tests.released.support import HERE, unpack_samples


def pack(samples):
    with closing(sqlite3.connect(".ecgswarm/mlflow.db")) as database:
        Path(".ecgswarm/mlflow.sql").write_text("\n".join(database.iterdump()))
    Path(".ecgswarm/mlflow.db").unlink()
    for plot in list(Path().rglob("*.png")):  # They would be half of the size, and no command reads them.
        plot.unlink()
    private = [socket.gethostname(), f"'{getpass.getuser()}'", sys.prefix, str(HERE.parents[1])]
    with tarfile.open(samples / "files.tar.xz", "w:xz") as archive:
        for path in sorted(path for path in Path().rglob("*") if path.is_file()):
            found = [word for word in private if len(word) > 4 and word.encode() in path.read_bytes()]
            assert not found, f"{path} names this machine: {found}"
            entry = tarfile.TarInfo(str(path))  # It names no owner and no time.
            entry.size = path.stat().st_size
            with path.open("rb") as file:
                archive.addfile(entry, file)


@contextmanager
def fresh_samples(samples):
    with tempfile.TemporaryDirectory() as folder:
        unpack_samples(Path(folder), samples)
        os.chdir(folder)
        yield
        os.chdir(samples)


def write_json(samples, name, content):
    """One line for each entry, which keeps the files short."""
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items()]
    (samples / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
