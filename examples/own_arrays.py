"""From arrays to a table of trials and a report."""

import ecgswarm

# These arrays are synthetic. Put your own here, and leave out `synthetic`.
cohort = ecgswarm.read_recordings("synthetic:subjects=60,recordings=2,seconds=10")
arrays = [(one.subject, one.signal[0]) for one in cohort]

data = [ecgswarm.Recording(signal, fs=500, subject=who, synthetic=True) for who, signal in arrays]
results = ecgswarm.sweep("identify", data=data, trials=3, settings={"shards": 1, "columns": 1024})
print(results.trials[["trial", "best", "active_fraction", "objective", "held_out", "best_baseline"]].round(3))
print(results.best)
print("Wrote", results.report("arrays.html").name)
