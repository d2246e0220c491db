"""Runs a study's missing cells, a few at a time, and saves each as it finishes."""

import collections
import contextlib
import functools
import importlib
import queue
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import jax

from jaxswarm.experiments.execution import batches, hosts, provenance
from jaxswarm.experiments.execution.folder import Folder
from jaxswarm.experiments.execution.progress import counting
from jaxswarm.experiments.execution.record import Record
from jaxswarm.experiments.execution.sharing import Batch, group
from jaxswarm.experiments.study.crossing import Task
from jaxswarm.experiments.study.plan import Key, Plan
from jaxswarm.run.host.options import Calling
from jaxswarm.support import contexts

# Batches under way at once: while one runs, the next ones are traced and compiled.
_THREADS = 3


@contextlib.contextmanager
def finished(
    plan: Plan,
    tasks: list[Task],
    out: Path | None,
    progress: bool | None,
    calling: Calling,
    preload: str,
) -> Iterator[tuple[Plan, dict[Key, Record]]]:
    """Compute what is missing, and give the plan with every cell while the folder is still held.

    The module `preload` is imported beside the runs.
    """
    host, host_count = jax.process_index(), jax.process_count()
    if host_count > 1 and out is None:
        raise ValueError("a study on several hosts needs a result folder that they share")
    batches.check(plan, tasks)
    if (names := calling.given()) and all(task.problem.problem.traceable for task in tasks):
        message = f"{' and '.join(names)} cannot take effect: no problem has traceable=False"
        warnings.warn(message, UserWarning, stacklevel=4)
    folder = None
    with contextlib.ExitStack() as stack:
        records: dict[Key, Record] = {}
        if out is not None:
            tasks = provenance.as_stored(tasks, Folder(out).stored_plan())
            plan = provenance.described(plan, tasks, calling)
            check = functools.partial(provenance.changed_answers, tasks, calling)
            folder = Folder(out, check)
            plan = stack.enter_context(folder.claimed(plan)) if host == 0 else folder.join(plan)
            records = folder.load_all(plan)

        with counting(len(records), len(tasks), progress if host == 0 else False) as advance:
            work = _Work(plan, folder, records, advance, calling, preload)
            # An outside simulator may not bear being called from several threads.
            threads = _THREADS if all(task.problem.problem.traceable for task in tasks) else 1
            for share in hosts.in_turn(group(tasks, plan.precision), host, host_count):
                work.finish(share, threads)
            work.await_imports()
        yield plan, {cell.key: records[cell.key] for cell in plan.cells}


class _Work:
    """Threads that turn batches into records, until all are done or one fails."""

    def __init__(
        self,
        plan: Plan,
        folder: Folder | None,
        records: dict[Key, Record],
        advance: Callable[[], object],
        calling: Calling,
        preload: str,
    ) -> None:
        self._plan, self._folder, self._records, self._advance = plan, folder, records, advance
        self._calling = calling
        self._stopped = threading.Event()
        self._saving = threading.Lock()
        # The report's libraries load beside the runs. Not in the caller's thread, because an
        # import can swallow Ctrl-C.
        self._loader = threading.Thread(
            target=importlib.import_module,
            args=[preload],
            name="jaxswarm imports",
        )

    def finish(self, share: Iterable[Batch], threads: int) -> None:
        waiting = collections.deque(share)
        outcomes: queue.SimpleQueue[BaseException | None] = queue.SimpleQueue()

        def serve() -> None:
            try:
                while not self._stopped.is_set():
                    try:
                        batch = waiting.popleft()
                    except IndexError:
                        break
                    self._compute(batch)
            except BaseException as error:
                outcomes.put(error)
            else:
                outcomes.put(None)

        try:
            # The caller's thread only waits, so that Ctrl-C does not wait for a compilation.
            for _ in range(threads):
                threading.Thread(target=contexts.carrying(serve), name="jaxswarm study").start()
            for _ in range(threads):
                if error := self._next(outcomes):
                    raise error
        except BaseException:
            with self._saving:
                self._stopped.set()
            raise

    def await_imports(self) -> None:
        """Two threads that import the same packages in different orders can fail."""
        if self._loader.ident is not None:
            self._loader.join()

    def _next(self, outcomes: "queue.SimpleQueue[BaseException | None]") -> BaseException | None:
        while True:
            # In short waits: Ctrl-C does not interrupt a long one on every system.
            with contextlib.suppress(queue.Empty):
                return outcomes.get(timeout=0.2)
            if self._records and self._loader.ident is None:
                self._loader.start()

    def _compute(self, batch: Batch) -> None:
        if self._adopt(batch):
            return
        # The whole batch, even if a part is saved: rounding may depend on a batch's shape.
        found = batches.compute(
            self._plan, batch, lambda: self._stopped.is_set() or self._adopt(batch), self._calling
        )
        with self._saving:
            if self._stopped.is_set():  # the runs were cut short
                return
            for task, record in zip(batch.tasks, found, strict=True):
                if task.cell.key not in self._records:
                    if self._folder:
                        self._folder.save(self._plan, task.cell, record)
                    self._records[task.cell.key] = record
                    self._advance()

    def _adopt(self, batch: Batch) -> bool:
        """Take over the cells that another host has saved; true if the batch is then complete."""
        for cell in (task.cell for task in batch.tasks if task.cell.key not in self._records):
            if self._folder is None or not self._folder.has(cell):
                return False
            self._records[cell.key] = self._folder.load(self._plan, cell)
            self._advance()
        return True
