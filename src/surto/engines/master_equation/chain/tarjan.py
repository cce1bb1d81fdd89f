"""Tarjan's strongly connected components. SciPy's would not promise their order, which the solver needs."""

import numpy as np

from surto.compiler.jit import kernel

VISIT, LOW, EDGE, PATH, STACK = range(5)


@kernel
def label(targets: np.ndarray, labels: np.ndarray, scratch: np.ndarray) -> int:
    """Number the components, each after all that it leads to, and give their count. `scratch` is zeroed."""
    visits = found = height = 0
    for k in range(len(labels)):
        labels[k] = -1
    for root in range(len(labels)):
        depth = 0 if scratch[VISIT, root] else 1
        scratch[PATH, 0] = root
        while depth:
            here = scratch[PATH, depth - 1]
            if not scratch[VISIT, here]:
                visits += 1
                scratch[VISIT, here] = scratch[LOW, here] = visits
                scratch[STACK, height] = here
                height += 1
            if scratch[EDGE, here] < targets.shape[1]:
                there = targets[here, scratch[EDGE, here]]
                if there >= 0 and not scratch[VISIT, there]:
                    scratch[PATH, depth] = there  # this edge is looked at again on the way back
                    depth += 1
                    continue
                if there >= 0 and labels[there] < 0:
                    scratch[LOW, here] = min(scratch[LOW, here], scratch[LOW, there])
                scratch[EDGE, here] += 1
                continue
            depth -= 1
            if scratch[LOW, here] == scratch[VISIT, here]:
                while labels[here] < 0:
                    height -= 1
                    labels[scratch[STACK, height]] = found
                found += 1
    return found
