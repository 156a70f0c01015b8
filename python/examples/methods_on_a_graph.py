"""Four methods on one's own function, on 50 nodes with slow links. Writes methods.png."""

import matplotlib.pyplot as plt
import numpy as np
import quorate

NODES, SIZE = 50, 5
METHODS = ["dadmm-s", "async-dadmm", "dladmm", "acc-dladmm"]


class LeastSquares:
    """f(x) = ‖Ax − b‖²/2. The first two methods use its prox, and the others its gradient."""

    size = SIZE

    def __init__(self, a: np.ndarray, b: np.ndarray) -> None:
        self.a, self.b = a, b

    def value(self, x: np.ndarray) -> float:
        return np.sum((self.a @ x - self.b) ** 2) / 2

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self.a.T @ (self.a @ x - self.b)

    def prox(self, v: np.ndarray, weight: float) -> np.ndarray:
        curvature = self.a.T @ self.a + weight * np.eye(SIZE)
        return np.linalg.solve(curvature, self.a.T @ self.b + weight * v)


def main() -> None:
    rng = np.random.default_rng(0)
    a = rng.normal(size=(NODES, 20, SIZE)) * np.geomspace(1, 3, SIZE)
    b = a @ rng.normal(size=SIZE) + rng.normal(size=(NODES, 20))
    functions = [LeastSquares(*own) for own in zip(a, b, strict=True)]
    links = {"transport": "sim", "sim_latency": 100, "sim_jitter": 50, "sim_bandwidth": 1}

    figure, axes = plt.subplots(1, 3, figsize=(12, 4), sharey=True, layout="constrained")
    for method in METHODS:
        result = quorate.minimize(functions, method=method, graph="grid", **links)
        seconds = result.simulated_seconds
        print(f"{method}: {result.status} in {result.rounds} rounds and {seconds:.0f} s")
        for axis, cost in zip(axes, ["round", "bytes", "seconds"], strict=True):
            axis.semilogy(result.trace[cost], result.trace["optimality"], label=method)
            axis.set_xlabel(cost)
    axes[0].set_ylabel("relative KKT residual")
    axes[0].legend()
    figure.savefig("methods.png")


if __name__ == "__main__":
    main()
