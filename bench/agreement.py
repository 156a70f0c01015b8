#!/usr/bin/env python3
"""Compares inference with statsmodels and paths with glum, on generated rows in 4 workers.

It prints the worst relative difference in each kind of figure, and fails if one is above 1e-5.
"""

from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from glum import GeneralizedLinearRegressor
from harness import WORK, print_table, quorate

FILE = WORK / "agreement.csv"
FEATURES = ["age", "income", "dose", "noise"]
NAMES = ["intercept", *FEATURES]
LOG = sm.families.links.Log()
FAMILIES = {
    "squared": sm.families.Gaussian(),
    "logistic": sm.families.Binomial(),
    "poisson": sm.families.Poisson(),
    "gamma": sm.families.Gamma(LOG),
    "tweedie": sm.families.Tweedie(LOG, var_power=1.5),
}


def generate(rows: int = 2000) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    x = rng.normal(size=(rows, 4)) + rng.normal(size=(rows, 1)) / 2
    offset = rng.uniform(-0.5, 0.5, rows)
    eta = x @ [0.3, -0.1, 0.05, 0] + offset
    frame = pd.DataFrame(x * [12, 9000, 0.01, 1] + [50, 40000, 0, 0], columns=FEATURES)
    counts = rng.poisson(np.exp(eta))
    return frame.assign(
        site=rng.integers(4, size=rows),
        weight=rng.integers(1, 4, rows),
        offset=offset,
        time=np.ceil(10 * rng.exponential(np.exp(-eta))),
        squared=eta + rng.normal(size=rows),
        logistic=(eta > rng.logistic(size=rows)).astype(int),
        poisson=counts,
        gamma=rng.gamma(2, np.exp(eta) / 2),
        tweedie=rng.gamma(counts, 1),
        multinomial=(np.outer(eta, [0, 1, -1]) + rng.gumbel(size=(rows, 3))).argmax(axis=1),
        cox=rng.binomial(1, 0.7, rows),
    )


def fit(frame: pd.DataFrame, loss: str, roles: list[str], options: list[str]) -> dict[str, Any]:
    """Each of `roles` is both an option and the column that it names."""
    frame[[*FEATURES, "site", loss, *roles]].to_csv(FILE, index=False)
    named = [word for role in roles for word in (f"--{role}", role)]
    common = ["fit", FILE, "--split-by", "site", "--target", loss, "--loss", loss]
    return quorate([*common, *named, *options])


def worst(ours: Any, theirs: Any) -> float:
    return float(np.max(np.abs(np.ravel(ours) / np.ravel(theirs) - 1)))


def differences(result: dict[str, Any], names: list[str], peer: Any) -> list[float]:
    values = {"intercept": result["intercept"], **result["coefficients"]}
    ours = [values, result["std_errors"], result["intervals"], result["p_values"]]
    theirs = [peer.params.T, peer.bse.T, peer.conf_int(), peer.pvalues.T]
    found = [worst([a[n] for n in names], b) for a, b in zip(ours, theirs, strict=True)]
    return [*found, worst(result["inference"]["log_likelihood"], peer.llf)]


def inference(frame: pd.DataFrame) -> dict[str, list[float]]:
    x = sm.add_constant(frame[FEATURES].to_numpy())
    found = {}
    for loss, family in FAMILIES.items():
        y, offset, weights = (frame[name].to_numpy() for name in (loss, "offset", "weight"))
        model = sm.GLM(y, x, family, offset=offset, var_weights=weights)
        for option, kind in [("--std-errors", "nonrobust"), ("--sandwich", "HC0")]:
            result = fit(frame, loss, ["weight", "offset"], [option])
            by_t = result["inference"]["distribution"] == "t"
            peer = model.fit(tol=1e-13, tol_criterion="params", cov_type=kind, use_t=by_t)
            row = differences(result, NAMES, peer)
            for key, value in [("deviance", peer.deviance), ("dispersion", peer.scale)]:
                row[-1] = max(row[-1], worst(result["inference"][key], value))
            row[-1] = max(row[-1], worst(result["inference"]["aic"], peer.aic))
            found[f"{loss} {option}"] = row
    peer = sm.MNLogit(frame["multinomial"].to_numpy(), x).fit(disp=False)
    names = [f"{label}:{name}" for label in (1, 2) for name in NAMES]
    result = fit(frame, "multinomial", [], ["--std-errors"])
    found["multinomial --std-errors"] = differences(result, names, peer)
    time, event, site = (frame[name].to_numpy() for name in ("time", "cox", "site"))
    peer = sm.PHReg(time, x[:, 1:], event, strata=site, ties="efron").fit()
    result = fit(frame, "cox", ["time"], ["--std-errors"])
    found["cox --std-errors"] = differences(result, FEATURES, peer)
    return found


def path_difference(frame: pd.DataFrame, loss: str, family: str) -> float:
    """The worst distance between the two paths' points, relative to the peer's point."""
    frame = frame.assign(**{name: frame[name] / frame[name].std() for name in FEATURES})
    distances = []
    for station in fit(frame, loss, ["weight", "offset"], ["--path", "20"])["path"]:
        peer = GeneralizedLinearRegressor(
            family=family, alpha=station["l1"], l1_ratio=1, gradient_tol=1e-11
        ).fit(frame[FEATURES], frame[loss], frame["weight"], frame["offset"])
        ours = [station["intercept"], *(station["coefficients"].get(n, 0) for n in FEATURES)]
        theirs = np.r_[peer.intercept_, peer.coef_]
        distances.append(np.linalg.norm(ours - theirs) / np.linalg.norm(theirs))
    return float(max(distances))


def main() -> None:
    WORK.mkdir(exist_ok=True)
    frame = generate()
    inferred = inference(frame)
    header = ["Against statsmodels", "Values", "Errors", "Intervals", "p", "Fit statistics"]
    print_table(header, [[name, *(f"{x:.0e}" for x in row)] for name, row in inferred.items()])
    peers = {"squared": "normal", "logistic": "binomial", "poisson": "poisson", "gamma": "gamma"}
    paths = {loss: path_difference(frame, loss, family) for loss, family in peers.items()}
    print_table(["Against glum", "Path"], [[loss, f"{x:.0e}"] for loss, x in paths.items()])
    if not np.max([*np.ravel(list(inferred.values())), *paths.values()]) <= 1e-5:
        raise SystemExit("a difference is above 1e-5")


if __name__ == "__main__":
    main()
