"""Tarjan's algorithm for strongly connected components, without recursion.

SciPy has one too, but does not promise the topological order that the linear solver needs.
"""

import numpy as np

from surto.compiler.jit import kernel

VISIT, LOW, EDGE, PATH, STACK = range(5)


@kernel
def label_classes(targets: np.ndarray, labels: np.ndarray, scratch: np.ndarray) -> int:
    """Write each state's component into `labels`, and return the number of components.

    A component is numbered after all those that it leads to. `targets` [state, transition] is −1 where there
    is no edge. `scratch` [5, state] must be zeros. Its rows hold each state's order of first visit, its
    low-link and its next edge to follow, and then the search's current path and Tarjan's stack.
    """
    visits = components = stack_size = 0
    for k in range(len(labels)):
        labels[k] = -1
    for root in range(len(labels)):
        depth = 0 if scratch[VISIT, root] else 1
        scratch[PATH, 0] = root
        while depth:
            state = scratch[PATH, depth - 1]
            if not scratch[VISIT, state]:
                visits += 1
                scratch[VISIT, state] = scratch[LOW, state] = visits
                scratch[STACK, stack_size] = state
                stack_size += 1
            if scratch[EDGE, state] < targets.shape[1]:
                target = targets[state, scratch[EDGE, state]]
                if target >= 0 and not scratch[VISIT, target]:
                    scratch[PATH, depth] = target  # This edge is looked at again on the way back.
                    depth += 1
                    continue
                if target >= 0 and labels[target] < 0:
                    scratch[LOW, state] = min(scratch[LOW, state], scratch[LOW, target])
                scratch[EDGE, state] += 1
                continue
            depth -= 1
            if scratch[LOW, state] == scratch[VISIT, state]:
                while labels[state] < 0:
                    stack_size -= 1
                    labels[scratch[STACK, stack_size]] = components
                components += 1
    return components
