"""Protecting the hours that live only in the store, because their files have left the archive."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from velproj.core.errors import StoreError
from velproj.core.reduction import stretches_of
from velproj.core.time_axis import to_text
from velproj.engine.view import View
from velproj.store.layout import Layout
from velproj.store.manifest import BOOKKEEPING


def keeping_hours(view: View, group: str, layout: Layout, gone: Sequence[object]) -> Layout:
    """The layout of a group that keeps the hours of these files. A run that would lose them is refused."""
    if not gone:
        return layout
    if view.is_rebuilt() or view.would_replace(layout):
        refuse_to_lose(view, group, gone)
    view.warn(
        f"{len(gone)} {group} files have left the archive, such as {gone[0]}. "
        'Their hours stay in the store; [radar] removed_files = "drop" would remove them.'
    )
    return dataclasses.replace(layout, is_only_copy=True)


def refuse_to_lose(view: View, group: str, gone: Sequence[object]) -> None:
    """Refuse to read a group afresh, since these of its files are gone."""
    raise StoreError(
        f"{view.store.url}: the settings, the first time, the grid or the block length have changed, "
        f"so /{group} must be read afresh, but {len(gone)} of its files are gone, such as {gone[0]}. "
        'Bring them back, or set [radar] removed_files = "drop" to give up their hours.'
    )


def refuse_unlisted_hours(
    view: View, group: str, name: str, has_files: Callable[[np.ndarray], np.ndarray]
) -> None:
    """Without its catalog, a store knows of no removed files. Refuse to wipe hours that may be theirs."""
    if not (times := view.stored_times(group)).size:
        return
    lacks_files = ~has_files(times)
    for steps in stretches_of(view.store.object_sizes(group, name)["time"], times.size):
        if lacks_files[steps].any():
            values = view.store.read(group, [name], time=steps)[name].values
            if (kept := times[steps][lacks_files[steps] & np.isfinite(values).any(axis=(1, 2))]).size:
                raise StoreError(
                    f"{view.store.url}: /{group} has hours that no file has, such as {to_text(kept[0])}, and "
                    f"its list of files, in {BOOKKEEPING}/catalogs, is missing or damaged. Restore that, "
                    'bring the files back, or set [radar] removed_files = "drop" to give up those hours.'
                )
