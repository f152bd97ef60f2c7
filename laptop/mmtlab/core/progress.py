"""Long work, with a bar on the terminal."""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from mmtbox.core.progress import progress_bar

T = TypeVar("T")


def counted(items: Iterable[T], title: str, total: int | None = None) -> Iterable[T]:
    yield from progress_bar(title, total, items=items)


def on_all_cores(jobs: Sequence[Callable[[], T]], title: str) -> list[T]:
    """Runs the jobs, with results in their order. Each has one thread, so none depends on the core count."""
    import joblib  # It is slow to load, and most commands do without it.

    with joblib.parallel_config("loky", inner_max_num_threads=1):
        results = joblib.Parallel(n_jobs=-1 if len(jobs) > 1 else 1, return_as="generator")(
            joblib.delayed(job)() for job in jobs
        )
        return list(counted(results, title, len(jobs)))
