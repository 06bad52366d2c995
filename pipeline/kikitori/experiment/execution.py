"""Running the stages that the cache lacks, each as soon as those that it needs are done."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, wait

from kikitori.experiment.stages.stage import Stage
from kikitori.experiment.workers import Job, Workers
from kikitori.progress import progress

_MAX_TRIES = 2
_DIED = "its worker died twice while it had to {}.\nIt may have run out of memory: try fewer jobs."


def missing_stages(goals: Iterable[Stage]) -> list[Stage]:
    """Each comes after those that it needs. What only finished stages need is not looked at."""
    seen, missing = set[str](), list[Stage]()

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
    """`failures` holds, by key, why a stage or one that it needs has failed. Such stages are not tried again."""
    waiting: dict[Hashable, list[Stage]] = {}
    for stage in stages:
        waiting.setdefault(stage.batch, []).append(stage)
    unfinished, tries, running = {stage.key for stage in stages}, Counter[Hashable](), dict[Job, list[Stage]]()

    def finish(batch: list[Stage], failure: str | None) -> None:
        unfinished.difference_update(stage.key for stage in batch)
        failures.update({stage.key: failure for stage in batch if failure})
        advance(len(batch))

    with progress("Running", len(stages)) as advance:
        while waiting or running:
            for name, batch in list(waiting.items()):
                if len(running) >= workers.capacity:
                    break
                needs = [need.key for need in batch[0].needs]
                if failure := next(filter(None, map(failures.get, [batch[0].key, *needs])), None):
                    finish(waiting.pop(name), failure)
                elif unfinished.isdisjoint(needs):
                    tries[name] += 1
                    running[workers.submit(batch)] = waiting.pop(name)
            for job in wait(running, return_when=FIRST_COMPLETED).done:
                batch = running.pop(job)
                if not job.cancelled() and not job.exception():
                    finish(batch, job.result())
                elif tries[batch[0].batch] < _MAX_TRIES:
                    waiting[batch[0].batch] = batch
                else:
                    finish(batch, _DIED.format(batch[0].title))
