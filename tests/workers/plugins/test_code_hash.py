"""A part's hash follows what it does, and nothing else."""

import pytest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from workers.plugins.code_hash import CodeHasher
from workers.plugins.registry import all_parts, load_plugin

PLUGIN = '''
import numpy as np
from sklearn.dummy import DummyClassifier
import ecgswarm

GAIN = 2
WEIGHTS = np.array([1.0, 2.0])
BANDS = {"low": [1, 5]}
UNUSED = 0

def squash(values):
    """A docstring."""
    return np.tanh(values)

class Scale:
    factor = 3
    def __call__(self, values):
        return values * self.factor

def measure(beats, width=4):
    return Scale()(squash(beats[:, 0, ::width])) * GAIN * WEIGHTS[0] * BANDS["low"][0]  # A comment.

ecgswarm.register_encoder("mine", measure)
'''


def hash_plugin(path, text):
    path.write_text(text)
    load_plugin(path)
    (part,) = all_parts()
    return part.code


@pytest.mark.parametrize(
    ("old", "new", "changes"),
    [
        ("[:, 0,", "[:, 1,", True),
        ("width=4", "width=8", True),
        ("GAIN = 2", "GAIN = 3", True),
        ("[1.0, 2.0]", "[1.0, 2.5]", True),
        ("[1, 5]", "[1, 6]", True),
        ("np.tanh", "np.sin", True),
        ("factor = 3", "factor = 4", True),
        ("values * self", "values / self", True),
        ("measure)", "measure, discriminant=True)", True),
        ("UNUSED = 0", "UNUSED = 1\n\n", False),
        ("UNUSED = 0", "tanh = 1", False),
        ("A comment", "Another", False),
        ("A docstring", "Another", False),
        ("GAIN * W", "GAIN  *  W", False),
    ],
)
def test_an_edit_changes_the_hash_if_it_can_change_the_numbers(tmp_path, old, new, changes):
    assert old in PLUGIN
    before = hash_plugin(tmp_path / "first.py", PLUGIN)
    assert (hash_plugin(tmp_path / "second.py", PLUGIN.replace(old, new)) != before) == changes


def test_a_file_that_is_edited_and_loaded_again_gets_another_hash(tmp_path):
    before = hash_plugin(tmp_path / "mine.py", PLUGIN)
    assert hash_plugin(tmp_path / "mine.py", PLUGIN.replace("tanh", "sinh")) != before


def test_a_hash_does_not_depend_on_what_was_hashed_before(tmp_path):
    hash_plugin(tmp_path / "first.py", "#\n" * 9 + PLUGIN)
    wider = PLUGIN.replace("width=4", "width=8")
    assert hash_plugin(tmp_path / "second.py", "#\n" * 9 + wider) == hash_plugin(tmp_path / "third.py", wider)


def test_an_estimator_counts_with_its_nested_parameters():
    hashes = [CodeHasher().hash(make_pipeline(StandardScaler(), SVC(C=c))) for c in (1, 2, 1)]
    assert hashes[0] == hashes[2] != hashes[1]


def test_what_a_transformer_has_learned_counts():
    hashes = [CodeHasher().hash(StandardScaler().fit([[0], [top]]).transform) for top in (1, 2, 1)]
    assert hashes[0] == hashes[2] != hashes[1]


def test_a_notebook_cell_that_rebinds_a_name_counts_and_a_growing_log_does_not():
    notebook, hasher = {"__name__": "__main__"}, CodeHasher()
    exec("log, gain = [], 1\ndef measure(x):\n    log.append(x)\n    return x * gain", notebook)
    before = hasher.hash(notebook["measure"])
    notebook["measure"](1)
    assert hasher.hash(notebook["measure"]) == before
    exec("gain = 2", notebook)
    assert hasher.hash(notebook["measure"]) != before
