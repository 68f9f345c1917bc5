"""LuGre friction: bristles that bend before they slip, and grip harder at rest."""

import numpy as np

from testbed.plants.rig import Array

PRESLIDING = 3e-4
"""The bend, in rad, at which a bristle bears the dry friction."""
STRIBECK_SPEED = 0.02
"""In rad/s."""


class LuGre:
    """friction = σ₀z + σ₁ż, with ż = v − σ₀|v|z/g and g = dry·(1 + (breakaway − 1)·e^−(v/vₛ)²)."""

    def __init__(self, dry: Array, breakaway: float, inertia: Array, timestep: float) -> None:
        """The force is held for a time step, so a light joint gets softer bristles."""
        self.stiffness = np.minimum(dry / PRESLIDING, inertia * (0.3 / timestep) ** 2)
        self._damping = np.sqrt(self.stiffness * inertia) / timestep
        self._excess = breakaway - 1
        self._timestep = timestep
        self._bend = np.zeros(len(dry))

    def advance(self, velocity: Array, dry: Array) -> Array:
        """The friction during the next time step. The bend takes an implicit Euler step."""
        grip = dry * (1 + self._excess * np.exp(velocity * velocity / -(STRIBECK_SPEED**2)))
        travel, before = self._timestep * velocity, self._bend
        self._bend = (before + travel) / (1 + self.stiffness * np.abs(travel) / grip)
        return np.asarray(self.stiffness * self._bend + self._damping * (self._bend - before))
