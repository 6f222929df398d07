"""The whole demo: write each job's synthetic archive and one config, run it, score it and report."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

from velproj.core.errors import ConfigError
from velproj.demo import drag, profiles, radar, tides
from velproj.demo.parts import Score, merged
from velproj.engine.cluster import connect
from velproj.engine.summary import RunSummary
from velproj.jobs.run import run
from velproj.report.page import write_report

_PARTS = (radar, tides, drag, profiles)
_HEADER = "# Written by `velproj demo`. All the data that it names are synthetic.\n"

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class DemoOutcome:
    """Where the demo's config is, what its run did, and how near it came to the truth."""

    config: Path
    summary: RunSummary
    scores: list[Score]
    report: Path | None


def run_demo(folder: Path, workers: int | None = None) -> DemoOutcome:
    """Run the demo in a folder that is new, empty or an earlier demo's."""
    config = _claim_folder(folder.resolve())
    folder = config.parent
    with connect(workers=workers) as client:
        logger.info("Writing synthetic archives in %s. The first run also compiles the kernels.", folder)
        settings: dict[str, Any] = {"output": {"url": "results.zarr"}}
        for part in client.gather([client.submit(part.write_archive, folder) for part in _PARTS]):
            settings = merged(settings, part)
        config.write_text(f"{_HEADER}\n{tomli_w.dumps(settings)}", encoding="utf-8")
        summary = run(config, client=client, rebuild=True)
        if summary.failed:
            return DemoOutcome(config, summary, [], None)
        report = client.submit(write_report, summary.url, folder / "report.html")
        scores = client.gather([client.submit(part.score, summary.url, folder) for part in _PARTS])
        return DemoOutcome(config, summary, [score for part in scores for score in part], report.result())


def _claim_folder(folder: Path) -> Path:
    """Mark the folder as the demo's before anything else is written, so that a stopped demo can go on."""
    config = folder / "config.toml"
    try:
        is_ours = config.is_file() and config.read_text(encoding="utf-8", errors="replace").startswith(
            _HEADER
        )
        if folder.exists() and not is_ours and any(folder.iterdir()):
            raise ConfigError(
                f"{folder}: holds other files, and was left as it is. Name a new or empty folder."
            )
        folder.mkdir(parents=True, exist_ok=True)
        if not is_ours:
            config.write_text(_HEADER, encoding="utf-8")
    except OSError as error:
        raise ConfigError(
            f"{folder}: cannot be used for the demo ({error.strerror}). Name another folder."
        ) from error
    return config
