"""Where a long job's pieces are worked out: on threads or on a cluster, perhaps with a checkpoint."""

import json
import re
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, Self

from surto.execution.arguments import Progress
from surto.execution.checkpoint import Checkpoint
from surto.execution.cluster import Cluster
from surto.execution.threads import in_batches
from surto.io.safe_writing import path_of
from surto.scenario.resolved import ResolvedScenario

Budget = Callable[[Any, Any, Progress], Any]
"""A function of a module, from what all the tasks share and one task, to a piece. It keeps no state."""


class Executor:
    """With no scheduler and no checkpoint it `is_plain`, and studies write straight into their results."""

    def __init__(self, scheduler: object = None, checkpoint: object = None) -> None:
        self._scheduler, self._path = scheduler, None if checkpoint is None else path_of(checkpoint)
        self.is_plain, self._stages = scheduler is None and checkpoint is None, 0
        self._cluster: Cluster | None = None
        self._journal: Checkpoint | None = None

    def __enter__(self) -> Self:
        self._cluster, self._stages = None if self._scheduler is None else Cluster(self._scheduler), 0
        return self

    def __exit__(self, *error: object) -> None:
        for each in (self._journal, self._cluster):
            if each:
                each.close()

    def seed_for(self, scenario: ResolvedScenario, options: Any, seed: int, is_given: bool) -> int:
        """Opens the checkpoint of this job. A seed that was only drawn gives way to the checkpoint's."""
        if self._path is None:
            return seed
        self._journal = Checkpoint(
            self._path, scenario.to_json() + json.dumps(options, default=_plain), seed, is_given
        )
        return self._journal.seed

    def each(
        self,
        work: Budget,
        shared: Any,
        tasks: Sequence[Any],
        merge: Callable[[int, Any], None],
        threads: int,
        progress: Progress,
        prepared: Callable[[Any], Any] = lambda task: task,
    ) -> None:
        """`merge(index, piece)` in order, in the caller's thread. A task is `prepared` as it goes out."""
        self._stages += 1
        stage, journal, done = self._stages, self._journal, 0
        while journal and done < len(tasks) and (kept := journal.read(stage, done)):
            merge(done, kept[0])
            done += 1
            progress(done / len(tasks))
        first = done

        def keep(piece: Any) -> None:
            nonlocal done
            if journal:
                journal.write(stage, done, piece)
            merge(done, piece)
            done += 1

        if self._cluster and done < len(tasks):
            submit, pending = self._cluster.submitter(work, shared), deque[Any]()
            while done < len(tasks):  # a future that is dropped is cancelled
                while len(pending) < max(4 * self._cluster.threads, 8) and done + len(pending) < len(tasks):
                    pending.append(submit(prepared(tasks[done + len(pending)])))
                keep(self._cluster.result(pending.popleft(), lambda: progress(done / len(tasks))))
                progress(done / len(tasks))
            return

        def here(index: range, watch: Progress) -> Any:
            return work(shared, prepared(tasks[first + index.start]), watch)

        left = len(tasks) - first
        in_batches(here, keep, left, 1, threads, lambda share: progress((first + share * left) / len(tasks)))


def _plain(value: object) -> str:
    """With no address in memory, which the next process would not share."""
    return re.sub(r" at 0x\w+", "", str(value))


HERE = Executor()
