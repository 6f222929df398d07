"""Protecting the hours that live only in the store, because their files have left the archive."""

import dataclasses
from collections.abc import Sequence

from velproj.core.errors import StoreError
from velproj.engine.view import View
from velproj.store.layout import Layout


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
