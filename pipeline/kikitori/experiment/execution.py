"""The scheduler, which runs each stage that the cache lacks as soon as the stages that it needs are done."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, wait

from kikitori.experiment.stages.stage import Stage
from kikitori.experiment.workers import Job, Workers
from kikitori.progress import progress

_MAX_TRIES = 2
_WORKER_DIED = "its worker died twice while it had to {}.\nIt may have run out of memory: try fewer jobs."


def missing_stages(goals: Iterable[Stage]) -> list[Stage]:
    """List the stages that must run to reach the goals, each after those that it needs.

    What only finished stages need is not looked at.
    """
    seen: set[str] = set()
    missing: list[Stage] = []

    def visit(stage: Stage) -> None:
        if stage.key not in seen:
            seen.add(stage.key)
            if not stage.is_done():
                for need in stage.needs:
                    visit(need)
                missing.append(stage)

    for goal in goals:
        visit(goal)
    return missing


def execute(stages: Sequence[Stage], workers: Workers, failures: dict[str, str]) -> None:
    """Run the stages on the workers, in batches. A batch whose worker dies is tried once more.

    `failures` is read and updated. It holds, by key, why a stage or one that it needs has failed. Such stages are not
    tried again.
    """
    waiting: dict[Hashable, list[Stage]] = {}
    for stage in stages:
        waiting.setdefault(stage.batch, []).append(stage)
    unfinished = {stage.key for stage in stages}
    tries: Counter[Hashable] = Counter()
    running: dict[Job, list[Stage]] = {}

    def finish(batch: list[Stage], failure: str | None) -> None:
        unfinished.difference_update(stage.key for stage in batch)
        failures.update({stage.key: failure for stage in batch if failure})
        advance(len(batch))

    with progress("Running", len(stages)) as advance:
        while waiting or running:
            for batch_key, batch in list(waiting.items()):
                if len(running) >= workers.capacity:
                    break
                needs = [need.key for need in batch[0].needs]
                known_failures = [failures[key] for key in (batch[0].key, *needs) if failures.get(key)]
                if known_failures:
                    finish(waiting.pop(batch_key), known_failures[0])
                elif unfinished.isdisjoint(needs):
                    tries[batch_key] += 1
                    running[workers.submit(batch)] = waiting.pop(batch_key)
            for job in wait(running, return_when=FIRST_COMPLETED).done:
                batch = running.pop(job)
                batch_key = batch[0].batch
                if not job.cancelled() and not job.exception():
                    finish(batch, job.result())
                elif tries[batch_key] < _MAX_TRIES:
                    waiting[batch_key] = batch
                else:
                    finish(batch, _WORKER_DIED.format(batch[0].title))
