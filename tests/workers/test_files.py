import os
import stat
import zipfile

import numpy as np
import pytest

from workers.errors import UserError
from workers.files import Bundle, begins_with, check_target, lock_for_change, write_atomically


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "model"
    path.write_bytes(b"old")
    with pytest.raises(UserError, match="No space left"), write_atomically(path) as file:
        file.write(b"half")
        raise OSError(28, "No space left on device")
    assert [(one.name, one.read_bytes()) for one in tmp_path.iterdir()] == [("model", b"old")]


def test_a_bundle_is_refused_by_kind_and_by_version(tmp_path):
    path = tmp_path / "bundle"
    Bundle("state", 2, {"a": 1}, {"x/y": np.arange(3)}).save(path)
    loaded = Bundle.load(path, "state", 2)
    assert (loaded.header, loaded.arrays["x/y"].tolist()) == ({"a": 1}, [0, 1, 2])
    with pytest.raises(UserError, match="needs 'model'"):
        Bundle.load(path, "model", 2)
    with pytest.raises(UserError, match=r"version 2.*Upgrade"):
        Bundle.load(path, "state", 1)


def test_a_pickled_array_is_not_loaded(tmp_path):
    path = tmp_path / "bundle"
    Bundle("state", 1, {}, {}).save(path)
    with zipfile.ZipFile(path, "a") as archive, archive.open("x.npy", "w") as member:
        archive.comment = b""  # Without the checksum, which would refuse the file first.
        np.save(member, np.array([{}], object))
    with pytest.raises(UserError, match=r"damaged.*allow_pickle"):
        Bundle.load(path, "state", 1)


@pytest.mark.parametrize("summed", [True, False], ids=["today's", "an earlier release's"])
def test_no_flipped_bit_changes_a_bundle_or_gives_a_traceback(tmp_path, summed):
    path = tmp_path / "bundle"
    arrays = {"x": np.arange(3), "y": np.ones(2, np.float32)}
    Bundle("state", 1, {"a": 1}, arrays).save(path)
    if not summed:
        with zipfile.ZipFile(path, "a") as archive:
            archive.comment = b""
    whole, refused = path.read_bytes(), 0
    assert Bundle.load(path, "state", 1).header == {"a": 1}
    for bit in range(8 * len(whole)):
        damaged = bytearray(whole)
        damaged[bit // 8] ^= 1 << bit % 8
        path.write_bytes(damaged)
        try:
            loaded = Bundle.load(path, "state", 1)
        except UserError as error:
            assert "damaged" in str(error)
            refused += 1
        else:  # The bit was in a field that nothing reads, such as a member's date.
            np.testing.assert_equal((loaded.header, loaded.arrays), ({"a": 1}, arrays))
    assert refused == 8 * len(whole) or not summed


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o664])
def test_replacing_a_file_through_a_link_keeps_the_link_and_the_mode(tmp_path, mode):
    real, link = tmp_path / "real", tmp_path / "link"
    real.write_bytes(b"old")
    real.chmod(mode)
    link.symlink_to("real")
    with write_atomically(link) as file:
        file.write(b"new")
        assert not os.fstat(file.fileno()).st_mode & ~mode & 0o777
    assert link.is_symlink()
    assert (real.read_bytes(), stat.S_IMODE(real.stat().st_mode)) == (b"new", mode)


def test_a_new_file_has_the_usual_mode_and_any_length_of_name(tmp_path):
    path, usual = tmp_path / ("n" * 255), tmp_path / "usual"
    usual.touch()
    with write_atomically(path) as file:
        file.write(b"new")
    assert path.stat().st_mode == usual.stat().st_mode


@pytest.mark.parametrize("name", ["1.csv", "100.dat", "100.qrs", "sweep.yaml", "sweep", "mine.py", "a.npz"])
def test_an_output_never_replaces_a_file_of_another_kind(tmp_path, name):
    path, link = tmp_path / name, tmp_path / "link.model"
    with path.open("wb") as file:
        np.savez(file, ecg=np.zeros(9)) if name == "a.npz" else file.write(b"subject,path\n" * 9)
    link.symlink_to(path)
    before = path.read_bytes()
    for target in (path, link, tmp_path / "absent" / ".." / name):
        with pytest.raises(UserError, match=r"--save.*would replace"):
            check_target("--save", target)
        with pytest.raises(UserError, match=r"--csv.*would replace"):
            check_target("--csv", target, begins_with("subject,time"))
        with pytest.raises(UserError, match="would replace"):
            Bundle("state", 1, {}, {}).save(target)
    with pytest.raises(UserError, match="another kind"), write_atomically(link):
        pass
    assert path.read_bytes() == before


def test_an_output_replaces_its_own_kind_unless_the_command_uses_that_file(tmp_path):
    model, table, empty = tmp_path / "model", tmp_path / "table.csv", tmp_path / "empty"
    Bundle("state", 1, {}, {}).save(model)
    model.write_bytes(model.read_bytes()[:60])
    table.write_text("subject,time\n", "utf-8-sig")
    empty.touch()
    check_target("--save", model)
    check_target("--save", empty)
    check_target("--csv", table, begins_with("subject,time"))
    with pytest.raises(UserError, match="this command uses"):
        check_target("--save", model, inputs=[None, tmp_path / "." / "model"])


def test_a_pipe_or_a_loop_of_links_is_no_target(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "loop").symlink_to("loop")
    for name in ("pipe", "loop"):
        with pytest.raises(UserError, match="Cannot write"):
            check_target("--save", tmp_path / name)
        with pytest.raises(UserError, match="Cannot write"), write_atomically(tmp_path / name):
            pass


def test_a_lock_covers_every_name_of_a_file(tmp_path):
    (tmp_path / "link").symlink_to("state")
    with (
        lock_for_change(tmp_path / "state"),
        pytest.raises(UserError, match="in use"),
        lock_for_change(tmp_path / "link", "It is in use."),
    ):
        pass
    with lock_for_change(tmp_path / "link", "It is in use."):
        pass
