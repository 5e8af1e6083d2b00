"""EDMD with cubic monomials, by one library in a process of its own: LIBRARY DATA.npy OUT.npz"""

import sys
import time
from collections.abc import Callable

import numpy as np
from common import Array

Fitted = tuple[Array, Array, Callable[[Array], Array]]  # A, B and the lifting.


def with_keedmd() -> Callable[[Array], Fitted]:
    import keedmd

    def fit(episodes: Array) -> Fitted:
        model = keedmd.fit(
            episodes, input=4, dt=0.01, method="edmd", polynomial=3, ridge=0, rollout=False,
            despike=False, nominal={"x_equilibrium": [0] * 4, "u_equilibrium": [0]}, progress=False,
        )  # fmt: skip
        return model.A, model.B, model.lift

    return fit


def with_pykoop() -> Callable[[Array], Fitted]:
    import pykoop

    def fit(episodes: Array) -> Fitted:
        labels = np.repeat(np.arange(len(episodes)), episodes.shape[1])
        monomials = pykoop.SplitPipeline([("monomials", pykoop.PolynomialLiftingFn(order=3))])
        pipeline = pykoop.KoopmanPipeline([("states", monomials)], pykoop.Edmd())
        with pykoop.config_context(skip_validation=True):
            pipeline.fit(np.c_[labels, episodes.reshape(-1, 5)], n_inputs=1, episode_feature=True)
        matrix = pipeline.regressor_.coef_.T
        return (
            matrix[:, :-1],
            matrix[:, -1:],
            lambda x: pipeline.lift_state(x, episode_feature=False),
        )

    return fit


def main() -> None:
    fit = {"keedmd": with_keedmd, "pykoop": with_pykoop}[sys.argv[1]]()
    episodes = np.load(sys.argv[2])
    start = time.perf_counter()
    A, B, lift = fit(episodes)
    seconds = time.perf_counter() - start
    np.savez(
        sys.argv[3], seconds=seconds, A=A, B=B, z=lift(episodes[:, :1000:2, :4].reshape(-1, 4))
    )


if __name__ == "__main__":
    main()
