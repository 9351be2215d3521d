"""The users' parts that a plan uses."""

from orchestrator.spec.plan import Plan, Values
from workers.errors import UserError
from workers.plugins.parts import Baseline, Part, TunablePart
from workers.plugins.registry import list_parts
from workers.tasks.interface import Settings
from workers.tasks.part_settings import PartSettings, find_used_parts


def record_parts(plan: Plan) -> dict[str, str]:
    """The key of each part that some trial uses, with the hash of its code."""
    return {part.key: part.code for part in _find_parts(plan)}


def fill_part_defaults(plan: Plan, model: type[Settings]) -> Plan:
    """Write what depends on the registry into the defaults, so that the plan means the same anywhere."""
    filled: Values = {}
    baselines = list_parts(Baseline)
    if baselines and issubclass(model, PartSettings) and plan.defaults.get("own_baselines") is None:
        filled["own_baselines"] = ",".join(baselines)
    # A baseline's settings count only where it takes the HTM's place.
    stand_ins = {values.get("model") for values in _list_configurations(plan)}
    tunable = [part for part in _find_parts(plan) if isinstance(part, TunablePart)]
    used = {part.name: part for part in tunable if not isinstance(part, Baseline) or part.name in stand_ins}
    for name in plan.varied_names:
        owner, dot, _ = name.partition(".")
        if dot and owner in baselines and owner not in used:
            raise UserError(
                f"The sweep varies {name}, but no trial scores that model. Set 'model' to {owner}."
            )
        if dot and owner not in used:
            raise UserError(
                f"The sweep varies {name}, but no trial uses that encoder. "
                f"Set 'encoder' to {owner}, or add it to 'views'."
            )
    for name, part in used.items():
        defaults = {f"{name}.{key}": value for key, value in part.list_defaults().items()}
        if isinstance(part, Baseline):
            defaults = {key: value for key, value in defaults.items() if key in plan.varied_names}
        filled |= {key: value for key, value in defaults.items() if key not in plan.defaults}
    return plan.model_copy(update={"defaults": plan.defaults | filled}) if filled else plan


def _find_parts(plan: Plan) -> list[Part]:
    return find_used_parts(plan.task, _list_configurations(plan))


def _list_configurations(plan: Plan) -> list[Values]:
    """The defaults, each cell, and each choice of the space."""
    choices = [
        {name: value} for name, values in plan.space.items() if isinstance(values, list) for value in values
    ]
    return [plan.defaults, *plan.cells, *choices]
