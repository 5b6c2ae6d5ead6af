"""Accuracy against group fairness for a small classifier, on synthetic data.

The variables are the weights of a logistic model. Its loss and its demographic-parity gap are
smooth stand-ins for the error rate and for the gap between the groups' acceptance rates.
"""

import torch
from pymoo.optimize import minimize
from torch.nn.functional import binary_cross_entropy_with_logits

from pymoo_hnpf import HNPF, TorchProblem


class FairClassifier(TorchProblem):
    def __init__(self, size=400):
        super().__init__(n_var=4, n_obj=2, xl=-4, xu=4)
        noise = torch.randn(size, 4, generator=torch.Generator().manual_seed(0)).to(self.device)
        self.group = torch.arange(size, device=self.device) % 2 == 0
        # The first two features give the group away, and the outcome depends on the first.
        features = noise[:, :3] + self.group[:, None] * noise.new_tensor([1.5, 1.0, 0.0])
        self.outcome = (features[:, 0] + features[:, 2] + 0.7 * noise[:, 3] > 0.75).float()
        self.inputs = torch.column_stack([features, noise.new_ones(size)])

    def gap(self, accepted):
        return accepted[..., self.group].mean(dim=-1) - accepted[..., ~self.group].mean(dim=-1)

    def _evaluate(self, X, out):
        scores = X @ self.inputs.to(X).T
        outcomes = self.outcome.to(X).expand_as(scores)
        loss = binary_cross_entropy_with_logits(scores, outcomes, reduction="none").mean(dim=1)
        out["F"] = [loss, self.gap(scores.sigmoid()) ** 2]


problem = FairClassifier()
res = minimize(problem, HNPF(n_points=100), seed=1)
print(res.message)

for limit in (0.5, 0.2, 0.05):
    point = res.pick(at_most=[None, limit**2])
    accepted = (problem.inputs @ problem.inputs.new_tensor(point.X) > 0).float()
    accuracy, gap = (accepted == problem.outcome).float().mean(), problem.gap(accepted)
    print(f"smooth gap at most {limit}: accuracy {accuracy:.0%}, acceptance gap {gap:.0%}")
