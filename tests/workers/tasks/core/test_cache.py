import numpy as np

from workers.store.local import LocalStore
from workers.tasks.core.cache import CachedResult, compute_once
from workers.tasks.dataset import Dataset


def test_a_result_is_computed_once_for_each_data_set_and_recipe(tmp_path):
    def ask(key, recipe, answer):
        data = Dataset(LocalStore(tmp_path), key)
        kept = compute_once(
            data, recipe, lambda: CachedResult({"answer": answer}, {"twice": np.full(2, answer)})
        )
        assert kept.arrays["twice"].tolist() == [kept.values["answer"]] * 2
        return kept.values["answer"]

    assert [ask("a", {"x": 1, "y": 2}, 1), ask("a", {"y": 2, "x": 1}, 2)] == [1, 1]
    assert [ask("b", {"x": 1, "y": 2}, 3), ask("a", {"x": 2, "y": 2}, 4)] == [3, 4]


def test_a_store_that_cannot_be_written_does_not_cost_the_result(tmp_path):
    (tmp_path / "file").touch()
    data = Dataset(LocalStore(tmp_path / "file" / "store"), "a")
    assert compute_once(data, {}, lambda: CachedResult({"answer": 1})).values == {"answer": 1}
