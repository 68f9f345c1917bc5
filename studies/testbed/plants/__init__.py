"""What every plant has, and the loop around it. The modules beside those hold the robots."""

from testbed.plants.loop import Law, Log, Reference, close_loop, law_of, run
from testbed.plants.rig import FLAWLESS, Array, Flaws, Plant, Rig, Vehicle, pendulum

__all__ = [
    "FLAWLESS",
    "Array",
    "Flaws",
    "Law",
    "Log",
    "Plant",
    "Reference",
    "Rig",
    "Vehicle",
    "close_loop",
    "law_of",
    "pendulum",
    "run",
]
