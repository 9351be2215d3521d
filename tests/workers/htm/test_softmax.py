import numpy as np
import pytest

from workers.htm.softmax import Softmax


@pytest.mark.parametrize("present", [[2], [1, 3], [0, 1, 3]])
def test_it_learns_the_classes_present_and_never_answers_another(present):
    labels = np.repeat(present, 10)
    codes = np.column_stack([labels, np.full(len(labels), 5), np.full(len(labels), -1)]).astype(np.int32)
    readout, copy = Softmax(8, 4, 0.01), Softmax(8, 4, 0.01)
    readout.fit(codes, labels, np.ones(len(labels)))
    copy.restore(readout.state())
    chances = copy.score(codes)
    assert (chances.argmax(axis=1) == labels).all()
    np.testing.assert_allclose(chances[:, present].sum(axis=1), 1, rtol=1e-5)


def test_weights_decide_between_classes_that_look_alike():
    readout, codes = Softmax(2, 2, 0.01), np.zeros((4, 1), np.int32)
    readout.fit(codes, np.array([0, 0, 0, 1]), np.array([1.0, 1, 1, 9]))
    np.testing.assert_allclose(readout.score(codes[:1]), [[0.25, 0.75]], atol=0.01)
