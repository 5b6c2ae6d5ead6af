"""The paper's application: the relevance of a set of search results against its balance."""

from typing import Any

import numpy as np
from pymoo.core.problem import Problem
from pymoo.core.sampling import Sampling
from scipy.special import entr

from ..arrays import Array

DOCUMENTS = 48


class FairSearch(Problem):
    """Of 48 documents, R are relevant and G belong to the first of two groups.

    The objectives are the relevance R/48 and the groups' entropy in bits. pymoo minimises, so with
    `maximize`, the default, F holds their negatives.
    """

    def __init__(self, maximize: bool = True) -> None:
        super().__init__(n_var=2, n_obj=2, xl=0, xu=DOCUMENTS, vtype=int)
        self.sign = -1 if maximize else 1

    def _evaluate(self, X: Array, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        relevance, share = X.T / DOCUMENTS
        entropy = (entr(share) + entr(1 - share)) / np.log(2)
        out["F"] = self.sign * np.column_stack([relevance, entropy])
        if "dF" in out:
            # With one group absent the slope is unbounded. It is taken as 0, like 0 log 0, which
            # marks the entropy's minima as the paper's figure does.
            mixed = np.where((share > 0) & (share < 1), share, 0.5)
            out["dF"] = np.zeros((len(X), 2, 2))
            out["dF"][:, 0, 0] = self.sign / DOCUMENTS
            out["dF"][:, 1, 1] = self.sign / DOCUMENTS * np.log2((1 - mixed) / mixed)

    def _calc_pareto_front(self, *args: Any, **kwargs: Any) -> Array:
        return np.full((1, 2), min(self.sign, 0.0))


class BinomialSampling(Sampling):
    """Result sets as chance draws them: each document is relevant with probability `p_relevant`,
    and in the first group with probability `p_group`."""

    def __init__(self, p_relevant: float = 0.56, p_group: float = 0.5) -> None:
        super().__init__()
        self.probabilities = p_relevant, p_group

    def _do(
        self, problem: Problem, n_samples: int, *args: Any, random_state: Any, **kwargs: Any
    ) -> Array:
        return random_state.binomial(DOCUMENTS, self.probabilities, (n_samples, 2))
