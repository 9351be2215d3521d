"""Put a scikit-learn classifier beside the HTM, on the same split and the same inputs."""

from sklearn.linear_model import RidgeClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import ecgswarm

ecgswarm.register_baseline("ridge", make_pipeline(StandardScaler(), RidgeClassifier(alpha=100)))

if __name__ == "__main__":  # So the file also serves as `--plugin own_baseline.py`.
    metrics = ecgswarm.run("identify", data="synthetic:subjects=60,recordings=2,seconds=10")
    control, verdict = metrics["control"], metrics["verdict"]
    for name, scores in {"HTM": control, **control["baselines"]}.items():
        print(f"{name:24} {scores['top1']:.3f}")
    print(f"Against {verdict['rival']}: {verdict['conclusion']}, {verdict['difference']:+.3f}")
