"""Runs the tasks of a long job on threads or on a cluster, and can keep their results in a checkpoint."""

import json
import re
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, Self, TypeVar

from surto.execution.arguments import Progress
from surto.execution.checkpoint import Checkpoint
from surto.execution.cluster import Cluster
from surto.execution.threads import in_batches
from surto.io.safe_writing import path_of
from surto.scenario.resolved import ResolvedScenario

Shared = TypeVar("Shared")
Task = TypeVar("Task")
T = TypeVar("T")


class Executor:
    """A context manager that holds a job's connection to a Dask scheduler and its checkpoint, if it has any.

    With neither, it `is_plain`. Nothing then has to be pickled, so callers skip it and have their threads
    write straight into the result.
    """

    def __init__(self, scheduler: object = None, checkpoint: object = None) -> None:
        self._scheduler, self._path = scheduler, None if checkpoint is None else path_of(checkpoint)
        self.is_plain, self._stage = scheduler is None and checkpoint is None, 0
        self._cluster: Cluster | None = None
        self._checkpoint: Checkpoint | None = None

    def __enter__(self) -> Self:
        """Connect to the scheduler, if there is one, and start counting the job's stages from 0."""
        self._cluster, self._stage = None if self._scheduler is None else Cluster(self._scheduler), 0
        return self

    def __exit__(self, *error: object) -> None:
        for resource in (self._checkpoint, self._cluster):
            if resource:
                resource.close()

    def open_checkpoint(self, scenario: ResolvedScenario, options: object, seed: int, is_given: bool) -> int:
        """Open the checkpoint, if there is one, and return the seed that the job must use.

        The scenario and the options identify the job. A seed that was drawn rather than given by the user
        gives way to the seed of an existing checkpoint, so that the same call resumes the same work.
        """
        if self._path is None:
            return seed
        job = scenario.to_json() + json.dumps(options, default=_stable_text)
        self._checkpoint = Checkpoint(self._path, job, seed, is_given)
        return self._checkpoint.seed

    def run_tasks(
        self,
        work: Callable[[Shared, Any, Progress], T],
        shared: Shared,
        tasks: Sequence[Task],
        merge: Callable[[int, T], None],
        threads: int,
        progress: Progress,
        prepared: Callable[[Task], object] = lambda task: task,
    ) -> None:
        """Compute `work(shared, prepared(task), progress)` for every task, and merge the results in order.

        `work` may be pickled, so it must be a module-level function that keeps no state. A task is prepared
        only as it goes out. `merge(index, result)` runs in the caller's thread. Each call of this method is
        one stage of the job, and the results that the checkpoint holds for that stage are not computed again.

        Without a cluster, the tasks run on `threads` threads. A cluster is kept busy with up to four tasks
        for each of its threads, or eight if that is more.
        """
        self._stage += 1
        stage, checkpoint, done = self._stage, self._checkpoint, 0
        while checkpoint and done < len(tasks) and (saved := checkpoint.read(stage, done)):
            merge(done, saved[0])
            done += 1
            progress(done / len(tasks))
        first, left = done, len(tasks) - done

        def save_and_merge(result: T) -> None:
            nonlocal done
            if checkpoint:
                checkpoint.write(stage, done, result)
            merge(done, result)
            done += 1

        def run_locally(index: range, task_progress: Progress) -> T:
            return work(shared, prepared(tasks[first + index.start]), task_progress)

        def report(share_of_left: float) -> None:
            progress((first + share_of_left * left) / len(tasks))

        if not self._cluster or not left:
            in_batches(run_locally, save_and_merge, left, 1, threads, report)
            return
        submit, pending = self._cluster.submitter(work, shared), deque[Any]()
        while done < len(tasks):  # After an error, Dask cancels the pending futures as they are dropped.
            while len(pending) < max(4 * self._cluster.threads, 8) and done + len(pending) < len(tasks):
                pending.append(submit(prepared(tasks[done + len(pending)])))
            save_and_merge(self._cluster.result(pending.popleft(), lambda: progress(done / len(tasks))))
            progress(done / len(tasks))


def _stable_text(value: object) -> str:
    """Return a value as text without memory addresses, which would differ in the next process."""
    return re.sub(r" at 0x\w+", "", str(value))


LOCAL_EXECUTOR = Executor()
"""The executor with no scheduler and no checkpoint."""
