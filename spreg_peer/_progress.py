"""The progress bar of long computations."""

from typing import Any


def progress_bar(total: int, unit: str, show: bool) -> Any:
    """A bar on stderr that appears only once the work has taken a few seconds."""
    from tqdm import tqdm

    return tqdm(total=total, unit=unit, delay=3, leave=False, disable=not show)
