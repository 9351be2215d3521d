import os
import subprocess
import sys

import pytest

OLD_PROCESSOR = {
    "NPY_DISABLE_CPU_FEATURES": "X86_V3 X86_V4 AVX512_ICL",
    "OPENBLAS_CORETYPE": "Nehalem",
    "NUMBA_CPU_NAME": "generic",
}
# A logarithm's last bit may differ, so the deviations are compared as the encoder sees them.
MEASURE = """
import hashlib, pathlib, sys
from workers.ecg.io.read import read_recording
from workers.tasks.anomaly.beats import prepare_streamed_beats
from workers.tasks.anomaly.encoding import encode_beats, scale_deviations
from workers.tasks.anomaly.settings import AnomalySettings

settings = AnomalySettings(encoder="both")
for path in sys.argv[1:]:
    arrays = prepare_streamed_beats(None, True, read_recording(pathlib.Path(path)), True).arrays
    scaled = scale_deviations(settings, arrays.pop("deviations"))
    arrays["bits"] = encode_beats(settings, scaled, arrays["intervals"])
    for name, array in arrays.items():
        print(name, len(array), hashlib.sha256(array.tobytes()).hexdigest())
"""


@pytest.mark.slow
def test_a_noisy_record_is_measured_alike_on_an_old_processor(shared):
    command = [sys.executable, "-c", MEASURE, shared / "data/mitdb/203.hea"]
    here, there = (
        subprocess.check_output(command, env=os.environ | extra, text=True) for extra in ({}, OLD_PROCESSOR)
    )
    assert here == there and "bits 2" in here
