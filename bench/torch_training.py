"""The diffeomorphism's training in PyTorch: the same network, loss, batch size and steps.

Tangents are carried by hand, as ours are, which is much quicker than autograd's own products.
"""

import json
import sys
import time
from itertools import pairwise
from pathlib import Path
from typing import Any

import torch


def train(job: dict[str, Any]) -> float:
    samples, A, weights = (
        torch.tensor(job[key], dtype=torch.float32) for key in ["samples", "A", "weights"]
    )
    n, size = len(A), job["batch"]
    widths = [n, *[job["width"]] * job["hidden_layers"], n]
    layers = [torch.nn.Linear(*shape) for shape in pairwise(widths)]
    adam = torch.optim.Adam([p for layer in layers for p in layer.parameters()], job["rate"])
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(adam, job["steps"])
    origin, units = torch.zeros(n, n), torch.eye(n)
    losses = []
    for rows in torch.randint(len(samples), (job["steps"], size)):
        y, d, e = samples[rows].split(n, dim=1)
        value, tangent = torch.cat([y, origin]), torch.cat([d, units])
        for layer in layers[:-1]:
            value = torch.tanh(layer(value))
            tangent = (1 - value * value) * (tangent @ layer.weight.T)
        value, tangent = layers[-1](value), tangent @ layers[-1].weight.T
        h = value[:size] - value[size] - y @ tangent[size:]
        residual = weights * (tangent[:size] - d @ tangent[size:] - h @ A.T + e)
        loss = (residual.square().sum() + job["size_penalty"] * h.square().sum()) / size
        adam.zero_grad(set_to_none=True)
        loss.backward()
        adam.step()
        schedule.step()
        losses.append(loss.detach())
    return float(torch.stack(losses[-job["steps"] // 50 :]).mean())


def main() -> None:
    job = json.loads(Path(sys.argv[1]).read_text())
    results = []
    for seed, threads in enumerate([1, 2, 1]):
        torch.set_num_threads(threads)
        torch.manual_seed(seed)
        start = time.perf_counter()
        loss = train(job)
        results.append({"seconds": time.perf_counter() - start, "loss": loss})
    seconds, losses = (sorted(result[key] for result in results) for key in ["seconds", "loss"])
    print(json.dumps({"seconds": seconds[0], "loss": losses[1]}))


if __name__ == "__main__":
    main()
