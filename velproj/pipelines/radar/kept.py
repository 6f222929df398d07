"""Protecting the hours that live only in the store, because their files have left the archive."""

import xarray as xr

from velproj.core.errors import StoreError
from velproj.pipelines.context import Context
from velproj.pipelines.radar.tiling import Tiling
from velproj.store.layout import LayoutChange


def guard_kept_hours(
    context: Context, group: str, tiling: Tiling, template: xr.Dataset, gone: list[str]
) -> None:
    """Say that files are gone, and refuse a run that would clear their hours."""
    if not gone:
        return
    if (
        context.is_cleared(group)
        or LayoutChange(context.store, group, template, tiling.chunks, tiling.shards).clears
    ):
        refuse_to_lose(context, group, gone)
    context.warn(
        f"{len(gone)} {group} files have left the archive, such as {gone[0]}. "
        'Their hours stay in the store; [radar] removed_files = "drop" would remove them.',
        group,
    )


def refuse_to_lose(context: Context, group: str, gone: list[str]) -> None:
    """Refuse to read a group afresh if any of its files are gone."""
    if gone:
        raise StoreError(
            f"{context.store.url}: the settings, the first time, the grid or the block length have changed, "
            f"so /{group} must be read afresh, but {len(gone)} of its files are gone, such as {gone[0]}. "
            'Bring them back, or set [radar] removed_files = "drop" to give up their hours.'
        )
