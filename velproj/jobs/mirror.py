"""Copying public archives into the bucket, one source after another."""

from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from typing import Any

from velproj.archives.box import mirror_box
from velproj.archives.bucket import Bucket
from velproj.archives.coops import mirror_coops
from velproj.archives.hfrnet import mirror_hfrnet
from velproj.archives.ndbc import mirror_ndbc
from velproj.archives.task import Tally, Task
from velproj.archives.web import ServiceDownError
from velproj.core.errors import ConfigError, check_option
from velproj.jobs.config import Config, ConfigLike, load_config
from velproj.settings.loading import validate
from velproj.settings.mirror import MirrorSettings
from velproj.settings.output import PeriodSettings, When

_CLIENTS: dict[str, Callable[[Any, Task], None]] = {
    "hfrnet": mirror_hfrnet,
    "coops": mirror_coops,
    "ndbc": mirror_ndbc,
}


def mirror(
    config: ConfigLike,
    *,
    only: str | Sequence[str] | None = None,
    start: When = None,
    end: When = None,
    refresh: bool = False,
) -> list[Tally]:
    """Bring the copies that the config's [mirror] section describes up to date, and report on each source.

    `only` names sources: "hfrnet", "coops", "ndbc" or a box. `start` and `end` replace the config's.
    `refresh` asks again for what is already final. A file is written only if its content has changed.
    What could not be fetched is listed in each report's `failures`, and is tried again by the next run.
    """
    loaded = load_config(config)
    return [
        mirror_source(loaded, source, start=start, end=end, refresh=refresh)
        for source in choose_sources(loaded, only, start=start, end=end)
    ]


def choose_sources(
    config: Config, only: str | Sequence[str] | None, *, start: When = None, end: When = None
) -> list[str]:
    """The sources to copy, once it is plain that each has what it needs."""
    settings = _settings(config)
    names = [only] if isinstance(only, str) else list(only or settings.sources())
    for name in names:
        check_option("only", name, settings.sources())
    timeless_gauges = settings.coops is not None and "levels" not in settings.coops.products
    dated = [name for name in names if name in _CLIENTS and not (name == "coops" and timeless_gauges)]
    if mirror_span(config, start, end)[0] is None and dated:
        raise ConfigError(f"[mirror.{dated[0]}] needs a first day. Set start in [mirror], or give --start.")
    return names


def mirror_source(
    config: Config,
    source: str,
    *,
    start: When = None,
    end: When = None,
    refresh: bool = False,
    now: datetime | None = None,
) -> Tally:
    """Copy one source. It is safe to call again at any time."""
    settings = _settings(config)
    now = now or datetime.now(UTC).replace(tzinfo=None)
    first, last = mirror_span(config, start, end)
    bucket = Bucket(settings.url, settings.storage_options)
    task = Task(bucket, Tally(source), first, min(last or now, now), now, refresh)
    try:
        _CLIENTS.get(source, mirror_box)(settings.sources()[source], task)
    except ServiceDownError as error:
        task.tally.fail(error)
    return task.tally


def mirror_span(
    config: Config, start: When = None, end: When = None
) -> tuple[datetime | None, datetime | None]:
    """The start and end given, or else those of [mirror], or else of [period]. None is an open end."""
    settings = _settings(config)
    bounds = {
        "start": settings.start or config.period.start if start is None else start,
        "end": settings.end or config.period.end if end is None else end,
    }
    span = validate(PeriodSettings, bounds, "the span to mirror")
    return span.start, span.end


def _settings(config: Config) -> MirrorSettings:
    if config.mirror is None:
        raise ConfigError("The config has no [mirror] section. Add one that names the archives to copy.")
    return config.mirror
