"""Search an encoder of your own, and compare its best trial with the default encoder."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

import ecgswarm


def curvature(beats, smoothing=4.0, step=4):
    """How sharply the first lead bends. Beats have the shape (rows, leads, 384), in mV at 500 Hz."""
    bends = gaussian_filter1d(beats[:, 0], smoothing, order=2) * smoothing**2
    return np.tanh(10 * bends[:, ::step])


ecgswarm.register_encoder("curvature", curvature)

if __name__ == "__main__":  # So the file also serves as `--plugin own_encoder.py`.
    plan = {
        "task": "identify",
        "data": "synthetic:subjects=60,recordings=2,seconds=10",
        "defaults": {"shards": 2, "views": "waveform", "columns": 1024, "encoder": "curvature"},
        "space": {"curvature.smoothing": {"low": 2, "high": 16, "log": True}, "curvature.step": [2, 4, 8]},
    }
    mine = ecgswarm.sweep(plan, trials=4, name="curvature")
    default = ecgswarm.sweep(plan | {"space": {}}, settings={"encoder": "scalar"}, name="default")
    print(mine.trials[["trial", "best", *plan["space"], "objective", "held_out"]].round(3))
    print(ecgswarm.compare(mine, default)["summary"])
    print("The rerun matched:", mine.rerun()["matched"])
