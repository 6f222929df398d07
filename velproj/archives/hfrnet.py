"""Hourly US HFRNet totals from NCEI's folders, in both of its namings."""

import html
import logging
import re
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

from velproj.archives.bucket import Ledger
from velproj.archives.task import Task
from velproj.archives.web import FetchError, Reply, WebClient, refuse_web_page
from velproj.core.errors import collecting_damage
from velproj.readers.files import SourceFile
from velproj.readers.netcdf import open_netcdf
from velproj.settings.mirror import HfrnetSettings

logger = logging.getLogger(__name__)

# Whole names are matched, because the 25-hour means lie in the same folders.
_OLD_NAME = re.compile(
    r"(?P<hour>\d{12})_hfr_(?P<region>[a-z]+)_(?P<resolution>\d+k?m)_rtv_uwls_(?P<producer>SIO|NDBC)\.nc",
    re.I,
)
_NEW_NAME = re.compile(
    r"rtv-(?P<region>[a-z]+)-(?P<resolution>\d+k?m)-uwls_v(?P<version>\d+)r(?P<revision>\d+)_hfr"
    r"_s(?P<hour>\d{12})\d*_e(?P<end>\d{12})\d*_c(?P<created>\d+)\.nc",
    re.I,
)
_LINK = re.compile(
    r"""<a\s[^>]*?href=["']?([^"'\s>]+)[^>]*>.*?</a>(.*?)(?=<a\s|</tr>|<hr|</pre>|\Z)""", re.I | re.S
)
_CLOCK_TIME = re.compile(r"\d\d:\d\d")
_BATCH = 48  # files in memory at once


@dataclass(frozen=True)
class Offer:
    """A file in a folder's listing."""

    name: str
    hour: datetime
    region: str
    resolution: str
    rank: tuple[int, int, int, str]  # of the files for one hour, the greatest is taken
    details: str  # the date and size that the listing shows, or "" if it shows no date


def read_listing(page: str, producer: str) -> list[Offer]:
    """The best file for each hour and grid that a folder's web page links to."""
    best = {}
    for offer in sorted(_offers(page, producer), key=lambda offer: (offer.hour, offer.rank)):
        best[offer.hour, offer.region, offer.resolution] = offer
    return list(best.values())


def _offers(page: str, producer: str) -> Iterator[Offer]:
    for target, rest in _LINK.findall(page):
        name = target.rsplit("/", 1)[-1]
        match = _OLD_NAME.fullmatch(name) or _NEW_NAME.fullmatch(name)
        if not match:
            continue
        parts = match.groupdict()
        try:
            hour, end = (
                datetime.strptime(parts.get(key, parts["hour"]), "%Y%m%d%H%M") for key in ("hour", "end")
            )
        except ValueError:
            continue
        if end - hour > timedelta(hours=1):
            continue
        if "producer" in parts:
            rank = (0, 0, int(parts["producer"].upper() == producer), "")
        else:
            rank = (1, int(parts["version"]), int(parts["revision"]), parts["created"])
        details = " ".join(html.unescape(re.sub(r"<[^>]*>", " ", rest)).split())
        dated = details if _CLOCK_TIME.search(details) else ""
        yield Offer(name, hour, parts["region"].upper(), parts["resolution"].lower(), rank, dated)


def mirror_hfrnet(settings: HfrnetSettings, task: Task) -> None:
    """Bring hfrnet/REGION/RESOLUTION/YYYY/MM/ up to date.

    An hour's name in the mirror never changes, so a rewritten hour replaces the old one in a single step.
    """
    with WebClient(settings) as web, ThreadPoolExecutor(settings.connections) as pool:
        for region in settings.regions:
            seen = set()
            for month in task.months():
                url = f"{settings.address}/{month:%Y/%Y%m}/{region}/"
                try:
                    page = web.get(url)
                except FetchError as error:
                    task.tally.fail(error)
                    continue
                offers = read_listing(page.content.decode("latin-1"), settings.producer)
                seen |= {offer.resolution for offer in offers}
                for resolution in settings.resolutions:
                    listed = [o for o in offers if (o.region, o.resolution) == (region, resolution)]
                    task.tally.empty += not listed  # NCEI is weeks late
                    wanted = [o for o in listed if task.overlaps(o.hour, o.hour + timedelta(seconds=1))]
                    if wanted:
                        _mirror_month(
                            web, pool, task, url, f"hfrnet/{region}/{resolution}/{month:%Y/%m}", wanted
                        )
            for resolution in sorted(set(settings.resolutions) - seen):
                others = f"It has {', '.join(sorted(seen))}." if seen else "Check the region and the address."
                task.tally.warn(
                    f"{settings.address} lists no {region} {resolution} files for this span. {others}"
                )


def _mirror_month(
    web: WebClient, pool: ThreadPoolExecutor, task: Task, url: str, folder: str, offers: list[Offer]
) -> None:
    present = task.bucket.names(folder)
    with task.bucket.ledger(folder) as ledger:
        due = []
        for offer in offers:
            name = f"{folder}/{offer.region}_{offer.resolution}_{offer.hour:%Y%m%d%H%M}.nc"
            known = ledger.get(name)
            held = name in present and known.get("origin") == offer.name and not task.refresh
            if held and offer.details and known.get("details") == offer.details:
                task.tally.unchanged += 1
            else:
                # Without dates in the listing, only the server can tell whether an hour was rewritten.
                due.append((offer, name, known.get("validators") if held and not offer.details else None))
        for first in range(0, len(due), _BATCH):
            batch = due[first : first + _BATCH]
            downloads = [
                pool.submit(web.get, url + offer.name, validators=validators, check=refuse_web_page)
                for offer, _, validators in batch
            ]
            try:
                for (offer, name, _), download in zip(batch, downloads, strict=True):
                    try:
                        _keep(task, ledger, offer, name, download.result())
                    except FetchError as error:
                        task.tally.fail(error)
            finally:
                for download in downloads:
                    download.cancel()
    logger.info("%s: %d hours listed, %d asked for", folder, len(offers), len(due))


def _keep(task: Task, ledger: Ledger, offer: Offer, name: str, reply: Reply) -> None:
    if reply.unchanged:
        task.tally.unchanged += 1
    elif reply.missing or not _opens(reply.content):
        task.tally.empty += 1
        task.tally.warn(f"{offer.name} is listed, but missing, empty or damaged. The next run asks again.")
    else:
        task.tally.count(task.bucket.write(name, reply.content))
        validators = {} if offer.details else reply.validators
        ledger.note(name, origin=offer.name, details=offer.details, validators=validators)


def _opens(content: bytes) -> bool:
    """A NetCDF file records its own length, so opening it shows whether it came whole."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "hour.nc")
        path.write_bytes(content)
        with collecting_damage([]), open_netcdf(SourceFile(str(path), size=len(content))):
            return True
    return False
