"""The paper's cost, and the bound that follows from it. One window's cost is

    J = 2 η^M Ū |x - prior|² + Σ w_j (2 q |ξ_j|² + r |ŷ_j - y_j|²),    w_j = η^(age of j - 1).

Suppose that any two trajectories end a distance Δ apart that satisfies

    u Δ² ≤ Σ w_j (q |Δξ_j|² + r |Δŷ_j|²).

Between an estimate and the truth, whose noise is at most ξ̄_j, this gives u Δ² ≤ J + 2 Σ w_j q ξ̄_j²
whatever the solver did. `cost_ceiling` is the most that the truth can cost. Holding J to it gives
Proposition 1 with its constants:

    u b² = 2 η^M Ū b_prev² + 4 Σ w_j q ξ̄_j².
"""

from __future__ import annotations

from typing import NamedTuple, TypeVar

from mhe_slam_ros.core.config.paper import LandmarkWeights, PoseWeights
from mhe_slam_ros.core.geometry import Array

Number = TypeVar("Number", float, Array)


class Weights(NamedTuple):
    """η, Ū, q and r."""

    discount: float
    prior: float
    noise: float
    output: float

    @classmethod
    def of(cls, group: PoseWeights | LandmarkWeights) -> Weights:
        return cls(group.discount, group.prior_weight, group.noise_weight, group.output_weight)

    @property
    def misfit(self) -> float:
        """The weight on h(x) - y that is left once the noise variable is minimised out."""
        return 2 * self.noise * self.output / (2 * self.noise + self.output)

    @property
    def detection(self) -> float:
        """q |Δξ|² + r |Δŷ|² is at least this times |Δh|²."""
        return self.noise * self.output / (self.noise + self.output)

    def arrival(self, ticks: int) -> float:
        """2 η^M Ū"""
        return 2 * self.discount**ticks * self.prior

    def cost_ceiling(self, ticks: int, previous_bound: Number, noise_energy: Number) -> Number:
        """`noise_energy` is Σ w_j ξ̄_j²."""
        return self.arrival(ticks) * previous_bound**2 + 2 * self.noise * noise_energy

    def bound(self, ceiling: Number, noise_energy: Number, strength: Number) -> Number:
        """`strength` is u."""
        bound: Number = ((ceiling + 2 * self.noise * noise_energy) / strength) ** 0.5
        return bound
