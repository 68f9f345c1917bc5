"""Fitting hyperparameters against GPyTorch, with the same kernel, labels, start, bounds and cores.

    python3 benches/fitting.py        # with numpy, scipy and gpytorch installed

gp-clf's time is that of the whole `train` process. GPyTorch's runs from its first evaluation until
L-BFGS-B reaches gp-clf's marginal likelihood, or converges below it. Both likelihoods are as
GPyTorch computes them, by Cholesky. Exits with status 1 if a target is missed.
"""

import time
from pathlib import Path
from typing import Any

import gpytorch
import numpy as np
import torch
from scipy.optimize import minimize
from studies import Array, ExactGp, Study, gp_clf, report, run


class Likelihood:
    """−ln p(z), of the logarithms [ℓᵢ…, wᵢ…] for each base kernel and then of the noise's two."""

    def __init__(self, gp: ExactGp) -> None:
        self.z = torch.tensor(gp.lower @ (gp.lower.T @ gp.alpha))
        # An angle is a point on the unit circle, whose two coordinates share a lengthscale.
        angles = gp.features[:, gp.periodic]
        plain = np.where(gp.periodic, np.sin(gp.features), gp.features)
        self.x = torch.tensor(np.column_stack([plain, np.cos(angles)]))
        self.feature = [*range(len(gp.periodic)), *np.flatnonzero(gp.periodic)]
        self.s, self.y = torch.tensor(gp.directions), torch.tensor(gp.y)
        self.rbf = gpytorch.kernels.RBFKernel().double().requires_grad_(False)
        self.rbf.lengthscale = 1.0

    def __call__(self, logs: Array) -> tuple[float, Array]:
        variables = torch.tensor(logs, requires_grad=True)
        values = variables.exp()
        gram = torch.diag(values[-2] + values[-1] * (self.s**2).sum(1))
        for i, row in enumerate(values[:-2].reshape(self.y.shape[1], -1)):
            linear = self.s * row[-self.s.shape[1] :].sqrt() * self.y[:, i : i + 1]
            gram = gram + self.rbf(self.x / row[self.feature]).to_dense() * (linear @ linear.T)
        with gpytorch.settings.fast_computations(False, False, False):
            prior = gpytorch.distributions.MultivariateNormal(torch.zeros_like(self.z), gram)
            cost = -prior.log_prob(self.z)
        (gradient,) = torch.autograd.grad(cost, variables)
        return cost.item(), gradient.numpy()


def ranges(gp: ExactGp, z: Array) -> Array:
    """The lowest, first and highest value of each logarithm, as in src/gp/fit.rs."""
    circle = np.sin(gp.features).var(0) + np.cos(gp.features).var(0)
    spreads, power = np.sqrt(np.where(gp.periodic, circle, gp.features.var(0))), np.mean(z**2)
    floor, rows = 2 * np.log(1e-3), []
    for y in gp.y.T:
        rows += [np.log(spread) + np.array([-1, 1.5, 4]) for spread in spreads]
        reaches = np.mean((gp.directions * y[:, None]) ** 2, axis=0)
        rows += [np.log(power / reach) + np.array([-16, -1, 9]) for reach in reaches]
    rows.append(np.log(power) + np.array([floor, -5, 1]))
    reach = np.mean(np.sum(gp.directions**2, axis=1))
    return np.array([*rows, np.log(power / reach) + np.array([floor - 6, -4, 3])])


def measure(study: Study, folder: Path) -> bool:
    study.prepare(folder)
    times = []
    for _ in range(3):
        start = time.perf_counter()
        gp_clf(folder, "train exact bags --out model")
        times.append(time.perf_counter() - start)
    ours, gp = float(np.median(times)), ExactGp.read(folder / "model")
    likelihood = Likelihood(gp)
    cost, _ = likelihood(np.log([*np.hstack([gp.lengthscales, gp.weights]).flat, *gp.noise]))

    box, trace = ranges(gp, likelihood.z.numpy()), []

    def objective(logs: Array) -> Any:
        result = likelihood(logs)
        trace.append((time.perf_counter() - start, result[0]))
        return result

    start = time.perf_counter()
    found = minimize(objective, box[:, 1], jac=True, method="L-BFGS-B", bounds=box[:, [0, 2]])
    theirs = next((seconds for seconds, value in trace if value <= cost), trace[-1][0])
    detail = f"{theirs:.2f} and {ours:.2f} s; ln p(z) {-cost:.2f}, and GPyTorch's"
    detail += f" {-found.fun:.2f} after {trace[-1][0]:.2f} s"
    return report(f"{study.name}: GPyTorch over gp-clf", theirs / ours, ">= 5", detail)


if __name__ == "__main__":
    run(measure)
