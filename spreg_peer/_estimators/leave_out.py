"""The leave-out estimator: the root of psi and its standard errors (docs/method.md, eq. 8, 9)."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy.integrate import cumulative_trapezoid

from spreg_peer._estimators.estimate import (
    FINE_GRID,
    RHO_LIMIT,
    Estimate,
    crossings,
    without_invalid_variances,
)
from spreg_peer._messages import Note, listed
from spreg_peer._operators.groups import Groups
from spreg_peer._operators.kernels import GroupKernel
from spreg_peer._operators.network_kernel import NetworkKernel
from spreg_peer._operators.projection import Projection, Symmetric
from spreg_peer._operators.rows import weighted_gram
from spreg_peer._operators.structure import Weights
from spreg_peer._types import Matrix, Vector

# For equations where each value of rho costs a pass over the data or a matrix inverse.
COARSE_GRID = np.linspace(-RHO_LIMIT, RHO_LIMIT, 21)
_STEP = 3e-5


class Solution(NamedTuple):
    """The parts of the variance formula at one rho."""

    m: Projection
    u: Vector
    z: Vector
    c: Symmetric


class Equation(Protocol):
    """The estimating equation of one sample."""

    grid: Vector

    def evaluate(self, rho: float) -> tuple[float, Vector]:
        """psi and beta."""

    def solution(self, rho: float) -> Solution: ...


class CompleteEquation:
    """psi when every outcome is seen. M is then fixed, and three solves serve every rho."""

    def __init__(self, peers: Weights, y: Vector, x: Matrix) -> None:
        self.m = m = Projection(peers.urns, x)
        self.kernel = (
            GroupKernel(peers, m) if isinstance(peers, Groups) else NetworkKernel(peers, m)
        )
        self.grid = FINE_GRID if self.kernel.cheap else COARSE_GRID
        # e, u and beta at any rho are these two columns times (1, -rho).
        self.e = np.column_stack([y, peers.lag(y)])
        self.u, self.betas = m @ self.e, m.beta(self.e)
        a, b = self.u.T
        t = np.column_stack([m.solve_hadamard(square, True) for square in (a * a, a * b, b * b)])
        self._bias, self._products = self.kernel.traces(t), self.kernel.products(self.u, self.e)

    def evaluate(self, rho: float) -> tuple[float, Vector]:
        psi = self._products(rho) @ [1, -rho] - self._bias(rho) @ [1, -2 * rho, rho**2]
        return float(psi), self.betas @ [1, -rho]

    def solution(self, rho: float) -> Solution:
        e, u = self.e @ [1, -rho], self.u @ [1, -rho]
        d = self.m.solve_hadamard(self.kernel.diagonal(rho), in_range=False)
        z = self.m @ self.kernel.apply(rho, e - u)
        return Solution(self.m, u, z, self.kernel.symmetric(rho, d))


def fit_leave_out(equation: Equation) -> Estimate:
    """Find where psi falls through zero, and the covariance of the estimates there."""
    grid = equation.grid
    psi = np.array([equation.evaluate(rho)[0] for rho in grid])
    positive = psi > 0
    changes = positive[:-1] != positive[1:]
    roots = crossings(lambda rho: equation.evaluate(rho)[0], grid, psi, changes)
    falling = [root for root, fell in zip(roots, positive[:-1][changes], strict=True) if fell]
    # psi plays the part of a score, so its integral ranks the candidates as a likelihood would.
    height = cumulative_trapezoid(psi, grid, initial=0)
    rho = max(falling or [-RHO_LIMIT, RHO_LIMIT], key=lambda root: np.interp(root, grid, height))
    beta = equation.evaluate(rho)[1]

    notes: list[Note] = []
    understated: tuple[int, ...] = ()
    if falling:
        covariance, understated, notes = _covariance(equation, rho)
    else:
        covariance = np.full((len(beta) + 1,) * 2, np.nan)
        notes.append(
            Note(
                f"The leave-out equation has no root in [-{RHO_LIMIT}, {RHO_LIMIT}] at which it "
                "falls through zero. rho is shown at the edge, and standard errors are NaN. The "
                "data may say too little, or the model may not fit."
            )
        )
    if falling and len(roots) > 1:
        text = (
            f"The leave-out equation has several roots ({listed(f'{r:.3f}' for r in roots)}). "
            f"The estimate is {rho:.3f}, where it falls through zero"
        )
        rivals = len(falling) > 1
        text += " and its integral is highest" * rivals + ". See plot_criterion."
        notes.append(Note(text, warn=rivals))
    return Estimate(
        "leave-out",
        np.append(beta, rho),
        covariance,
        tuple(notes),
        scan=np.array([grid, psi]),
        roots=tuple(roots),
        understated=understated,
    )


def _covariance(equation: Equation, rho: float) -> tuple[Matrix, tuple[int, ...], list[Note]]:
    above, below = equation.evaluate(rho + _STEP), equation.evaluate(rho - _STEP)
    psi_slope = (above[0] - below[0]) / (2 * _STEP)
    direction = np.append((above[1] - below[1]) / (2 * _STEP), 1)
    m, u, z, c = equation.solution(rho)
    s = m.variances(u)

    rho_variance = (2 * m.trace_of_square(c, s) + s @ z**2) / psi_slope**2
    cross = np.outer(direction, np.append(-m.beta(s * z) / psi_slope, 0))
    covariance = rho_variance * np.outer(direction, direction) + cross + cross.T
    covariance[:-1, :-1] += m.to_beta @ weighted_gram(s, m.q) @ m.to_beta.T
    covariance, invalid = without_invalid_variances(covariance, "their variance came out as zero.")

    notes = list(invalid)
    if not m.converged:
        notes.append(
            Note(
                "The bias correction did not converge, so the results are unreliable. There are "
                "too many covariates for these data: drop some, rare dummies first."
            )
        )
    unweighted = np.sum((m.q[~m.informative] @ m.to_beta.T) ** 2, axis=0)
    understated = np.flatnonzero(unweighted > 0.05 * np.sum(m.to_beta**2, axis=1))
    return covariance, tuple(understated.tolist()), notes
