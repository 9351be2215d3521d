"""A paragraph of methods, made from a sweep's record alone."""

from collections import Counter
from typing import Any

from orchestrator.report.dead_trials import is_dead
from orchestrator.report.study import Study
from orchestrator.spec.plan import describe_dimension, describe_values
from orchestrator.tracking.splits import warn_of_varied_splits
from workers.tasks.outcome import Outcome

_SAMPLERS = {"tpe": "Optuna's TPE sampler", "random": "a random search", "cmaes": "Optuna's CMA-ES sampler"}


def write_methods(study: Study) -> str:
    """The data, the protocol, the search, the baselines, the intervals and the versions."""
    outcome, sweep = study.outcome, study.results.sweep
    headline = outcome.headline
    sentences = [
        _describe_data(study.data),
        f"The task was {sweep.plan.task}, and the protocol was as follows: {headline.protocol}.",
        _describe_folds(study),
        *_describe_search(study),
        f"We report {headline.metric} on {headline.held_out}.",
        *warn_of_varied_splits(sweep.plan),
        _describe_baselines(list(headline.baselines), study.fold_metrics[0]),
        _describe_intervals(outcome),
        outcome.test
        and f"The chosen model was also scored on a second data set ({outcome.test.headline.held_out}).",
        outcome.plugins and f"Our own code supplied {_join(_name_plugins(outcome.plugins))}.",
        f"The software was {_join([f'{name} {version}' for name, version in sweep.versions.items()])}.",
    ]
    return " ".join(sentence for sentence in sentences if sentence)


def _describe_data(info: dict[str, Any]) -> str:
    kind = "synthetic recordings, not real ECG," if info["synthetic"] else "ECG recordings"
    sentence = (
        f"We used {info['recordings']} {kind} of {info['subjects']} subjects ({info['name']}; "
        f"lead {_join(info['leads'])}; fingerprint {info['fingerprint']:.12})."
    )
    kinds = {"skipped": "unusable", "duplicates": "duplicate"}
    left_out = [f"{len(info[key])} {word}" for key, word in kinds.items() if info[key]]
    return sentence + (f" We left out {_join(left_out)} recording(s)." if left_out else "")


def _describe_folds(study: Study) -> str:
    count = study.results.sweep.plan.cross_validate
    if not count:
        return ""
    if not study.results.pooled:
        return f"Of a {count}-fold cross-validation by subject, this reports fold {study.fold} alone."
    return (
        f"In a {count}-fold cross-validation by subject, all learning and choosing was done anew in each "
        "fold, without its held-out subjects, and the folds' answers were pooled."
    )


def _describe_search(study: Study) -> list[str]:
    results, plan = study.results, study.results.sweep.plan
    model, sentences = study.outcome.headline.model, []
    if plan.grid_names:
        sentences.append(f"A grid of {len(results.sweep.cells)} cells varied {_join(plan.grid_names)}.")
    if plan.space:
        ranges = "; ".join(f"{name}: {describe_dimension(values)}" for name, values in plan.space.items())
        tried = len({trial.configuration for trial in results.trials})
        where = " in each cell" if plan.grid_names else ""
        sentences.append(
            f"With {_SAMPLERS[plan.search.sampler]} (seed {plan.search.seed}) we tried {tried} "
            f"configurations of the {model}{where} ({ranges})."
        )
    if len(plan.seeds) > 1:
        sentences.append(f"Each ran with {len(plan.seeds)} seeds, and the scores are those of the first.")
    counts = Counter("dead" if is_dead(trial) else trial.status for trial in results.trials)
    ends = {"stopped": "were stopped early", "failed": "failed", "dead": "began with no connected synapse"}
    if unfinished := [f"{counts[status]} {words}" for status, words in ends.items() if counts[status]]:
        sentences.append(f"Of the {len(results.trials)} trials, {_join(unfinished)}.")
    if results.pooled and (plan.grid_names or plan.space):
        sentences.append(f"Each fold's winner was chosen by {results.sweep.objective}.")
    elif plan.grid_names or plan.space:
        chosen = describe_values(results.best.params)
        sentences.append(f"The winner ({chosen}) was chosen by {results.sweep.objective}.")
    else:
        sentences.append(f"One configuration of the {model} was evaluated, without a search.")
    return sentences


def _describe_baselines(names: list[str], metrics: dict[str, Any]) -> str:
    if not names:
        return "No baseline was scored."
    scores, choices = (_take_table(metrics, key) for key in ("baselines", "baseline_choices"))
    tuned = [name for name in names if name in choices or _take_table(scores, name).get("chosen")]
    sentence = f"The baselines, on the same split, were {_join(names)}."
    return sentence + (
        f" Of these, {_join(tuned)} had parameters chosen without the held-out data." if tuned else ""
    )


def _describe_intervals(outcome: Outcome) -> str:
    if not outcome.per_subject:
        return ""
    return (
        "The 95% intervals come from a bootstrap over subjects. Differences between models are paired by "
        "subject, and the verdict compares with the baseline that scored highest on the held-out data."
    )


def _take_table(metrics: dict[str, Any], key: str) -> dict[str, Any]:
    """A plug-in's metrics may have anything under this key."""
    found = metrics.get(key)
    return found if isinstance(found, dict) else {}


def _name_plugins(plugins: dict[str, str]) -> list[str]:
    return [f"the {key.replace(':', ' ')} (code {code:.12})" for key, code in plugins.items()]


def _join(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
