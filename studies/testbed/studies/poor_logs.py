"""Whether a model that is accepted from a poor log can do worse than no model."""

import math
import warnings
from dataclasses import dataclass

import gp_clf

from testbed.figures import Figure
from testbed.plants.poor import PoorPlant

# A plant is held within one tolerance of its goal, and dropped beyond two.
DROPPED = 2
# A command chatters if it changes by this share of its range in a step, and by twice the nominal's.
CHATTER = 0.05


@dataclass(frozen=True)
class Result:
    seed: int
    refusal: str | None
    nominal: tuple[float, float]
    """The distance and the chatter of `PoorPlant.trial`."""
    learned: tuple[float, float]
    unguarded: tuple[float, float]

    def drops(self, trial: tuple[float, float]) -> bool:
        return self.nominal[0] <= 1 and trial[0] > DROPPED

    def chatters(self, trial: tuple[float, float]) -> bool:
        return trial[1] > max(CHATTER, 2 * self.nominal[1])


def result(seed: int, version: int, is_sticky: bool = False) -> Result:
    plant = PoorPlant(seed, is_sticky)
    system = plant.system(version)
    # Refused models run too, to show what their refusal prevents.
    warnings.filterwarnings("ignore", "validation refused")
    nominal = plant.trial(gp_clf.Controller(system))
    try:
        model = plant.record(version).train(system)
    except gp_clf.Error as error:
        return Result(seed, str(error), nominal, nominal, nominal)
    return Result(
        seed,
        None if model.accepted else model.warnings[-1],
        nominal,
        plant.trial(gp_clf.Controller(system, model)),
        plant.trial(gp_clf.Controller(plant.system(version, guard="none"), model)),
    )


def figures(results: list[Result], version: int) -> list[Figure]:
    accepted = [result for result in results if result.refusal is None]
    held = [result for result in accepted if result.nominal[0] <= 1]
    ratios = sorted(result.learned[0] / max(result.nominal[0], 1e-9) for result in held)
    return [
        Figure("accepted, %", 100 * len(accepted) / len(results), at_least=[60, 85][version - 1]),
        Figure("of those, held by the nominal controller", len(held), at_least=1),
        Figure("accepted, and drop such a plant", sum(r.drops(r.learned) for r in held), at_most=0),
        Figure(
            "accepted, and chatter, %",
            100 * sum(r.chatters(r.learned) for r in accepted) / max(len(accepted), 1),
            at_most=math.nextafter([2, 0.5][version - 1], 0),
        ),
        Figure("median final error over the nominal's", ratios[len(ratios) // 2] if held else 1),
        Figure("any model, drops", sum(r.drops(r.learned) for r in results)),
        Figure("any model, chatters", sum(r.chatters(r.learned) for r in results)),
        Figure("any model with no guard, drops", sum(r.drops(r.unguarded) for r in results)),
        Figure("any model with no guard, chatters", sum(r.chatters(r.unguarded) for r in results)),
    ]
