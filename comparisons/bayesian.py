"""BoTorch's qLogNEHVI, with the settings of its tutorial, for problems with no constraints."""

import time
import warnings

import numpy as np

from pymoo_hnpf import pareto_filter

from .common import ROOT


def designs(name, problem, budget, noisy, seed):
    """What it evaluated, the values that it ranks those by, and its processor time. A run takes
    about a minute and does not change with this package, so it is kept in `.cache/`."""
    path = ROOT / ".cache" / f"botorch {name} {budget} {noisy} {seed}.npz"
    if not path.exists():
        with warnings.catch_warnings(action="ignore"):
            X, F, seconds = _run(problem, budget, noisy, seed)
        path.parent.mkdir(exist_ok=True)
        np.savez(path, X=X, F=F, seconds=seconds)
    with np.load(path) as kept:
        best = pareto_filter(kept["F"])
        return kept["X"][best], kept["F"][best], float(kept["seconds"])


def _run(problem, budget, noisy, seed):
    """One point at a time after 2n + 2 Sobol points. Under noise it ranks by its posterior mean."""
    import torch
    from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from botorch.optim import optimize_acqf
    from botorch.utils.multi_objective import infer_reference_point, is_non_dominated
    from botorch.utils.sampling import draw_sobol_samples
    from gpytorch.mlls import ExactMarginalLogLikelihood

    def unscaled(U):
        return problem.xl + U.numpy() * (problem.xu - problem.xl)

    torch.manual_seed(seed)
    start, cube = (
        time.process_time(),
        torch.tensor([[0.0], [1.0]]).double().repeat(1, problem.n_var),
    )
    U = draw_sobol_samples(cube, 2 * problem.n_var + 2, 1, seed=seed)[:, 0]
    Y = -torch.tensor(problem.evaluate(unscaled(U)))  # BoTorch maximises.
    while True:
        model = SingleTaskGP(U, Y)
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        believed = model.posterior(U).mean.detach() if noisy else Y
        if len(U) == budget:
            return unscaled(U), -believed.numpy(), time.process_time() - start
        corner = infer_reference_point(believed[is_non_dominated(believed)])
        gain = qLogNoisyExpectedHypervolumeImprovement(model, corner, U, prune_baseline=True)
        options = {"maxiter": 200}
        new = optimize_acqf(gain, cube, 1, num_restarts=10, raw_samples=512, options=options)[0]
        U, Y = torch.cat([U, new]), torch.cat([Y, -torch.tensor(problem.evaluate(unscaled(new)))])
