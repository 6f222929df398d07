"""Standard meteorological files from NOAA NDBC.

A station's data pass from the real-time file, through monthly files, into a yearly one. The mirror keeps each
time once, from the latest of those forms that has it.
"""

import gzip
import logging
import zlib
from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime, timedelta

from velproj.archives.bucket import Ledger
from velproj.archives.task import Task, next_month
from velproj.archives.web import FetchError, PassingError, Reply, WebClient, refuse_web_page
from velproj.settings.mirror import NdbcSettings

logger = logging.getLogger(__name__)

_MONTH_FOLDERS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_MONTH_CODES = "123456789abc"
_REAL_TIME_REACH = timedelta(days=60)  # NDBC keeps 45


def mirror_ndbc(settings: NdbcSettings, task: Task) -> None:
    """Bring ndbc/ID/IDhYYYY.txt up to date, and ndbc/ID/ID_YYYYMM.txt for years without such a file."""
    with WebClient(settings) as web:
        for station in settings.stations:
            folder = f"ndbc/{station}"
            with task.bucket.ledger(folder) as ledger:
                _Station(station, settings.address, web, task, ledger, task.bucket.names(folder)).mirror()
            if not task.bucket.names(folder):
                task.tally.warn(f"station {station}: NDBC has nothing for this span. Check the id.")
            logger.info("ndbc: station %s is done", station)


@dataclass
class _Station:
    station: str
    address: str
    web: WebClient
    task: Task
    ledger: Ledger
    present: set[str]

    def mirror(self) -> None:
        months, now = list(self.task.months()), self.task.now
        unsettled = []
        for year in sorted({month.year for month in months}):
            if year < now.year and self._mirror_year(year):
                continue
            of_year = [month for month in months if month.year == year]
            if year >= now.year - 1:
                unsettled += [month for month in of_year if not self._mirror_month(month)]
            else:
                self.task.tally.empty += 1
        recent = [month for month in unsettled if next_month(month) > now - _REAL_TIME_REACH]
        self.task.tally.empty += len(unsettled) - len(recent)
        if recent:
            self._mirror_real_time(recent)

    def _month_name(self, month: datetime) -> str:
        return f"ndbc/{self.station}/{self.station}_{month:%Y%m}.txt"

    def _mirror_year(self, year: int) -> bool:
        file = f"{self.station}h{year}.txt"
        if not self._copy(f"historical/stdmet/{file}.gz", f"ndbc/{self.station}/{file}"):
            return False
        for name in self.present & {self._month_name(datetime(year, month, 1)) for month in range(1, 13)}:
            self.task.bucket.remove(name)
        return True

    def _mirror_month(self, month: datetime) -> bool:
        if next_month(month) > self.task.now:
            return False
        folder, name = f"stdmet/{_MONTH_FOLDERS[month.month - 1]}", self._month_name(month)
        dated = f"{folder}/{self.station}{_MONTH_CODES[month.month - 1]}{month.year}.txt.gz"
        # The newest month goes without a date in its name for some weeks.
        return self._copy(dated, name, month) or self._copy(f"{folder}/{self.station}.txt", name, month)

    def _copy(self, path: str, name: str, month: datetime | None = None) -> bool:
        """Copy an archived file if it is new or changed. Return whether the mirror now holds it."""
        known = self.ledger.get(name)
        held = name in self.present and known.get("origin") == path
        validators = known.get("validators") if held and not self.task.refresh else None
        try:
            reply = self.web.get(f"{self.address}/{path}", validators=validators, check=_text)
        except FetchError as error:
            self.task.tally.fail(error)
            return held
        text = _text(reply)
        header, rows = _split(text)
        if rows and (month is None or any(_month_of(row) == month for row in rows)):
            if month is not None:
                text = _join(header, [row for row in rows if _month_of(row) == month])
            self.task.tally.count(self.task.bucket.write(name, text.encode("latin-1")))
            self.ledger.note(name, origin=path, validators=reply.validators)
            return True
        self.task.tally.unchanged += held
        return held

    def _mirror_real_time(self, months: list[datetime]) -> None:
        try:
            reply = self.web.get(f"{self.address}/realtime2/{self.station.upper()}.txt", check=_text)
        except FetchError as error:
            self.task.tally.fail(error)
            return
        header, rows = _split(_text(reply))
        by_month = defaultdict(list)
        for row in rows:
            by_month[_month_of(row)].append(row)
        for month in months:
            if not by_month[month]:
                self.task.tally.empty += 1
                continue
            name = self._month_name(month)
            old_header, old_rows = _split((self.task.bucket.read(name) or b"").decode("latin-1"))
            if old_rows and old_header[0].split() != header[0].split():
                self.task.tally.warn(f"{name}: the real-time file has other columns, so its rows must wait")
                continue
            # Rows that have left NDBC's window stay, and rows that it has corrected are replaced.
            merged = {tuple(row.split()[:5]): row for row in old_rows + by_month[month]}
            text = _join(header, [merged[stamp] for stamp in sorted(merged)])
            self.task.tally.count(self.task.bucket.write(name, text.encode("latin-1")))


def _text(reply: Reply) -> str:
    """The reply as text, empty if there is no such file. What is cut short is asked for again."""
    if reply.status != 200:
        return ""
    refuse_web_page(reply)
    content = reply.content
    if content.startswith(b"\x1f\x8b"):
        try:
            content = gzip.decompress(content)
        except (OSError, EOFError, zlib.error) as error:
            raise PassingError(f"the compressed data are damaged ({error})") from error
    text = content.decode("latin-1")
    if text.strip() and not text.lstrip().lstrip("#").startswith("YY"):
        raise PassingError("the reply is not an NDBC table")
    header, rows = _split(text)
    if rows and not text.endswith("\n") and len(rows[-1].split()) < len(header[0].split()):
        raise PassingError("the reply ends within a row")
    return text


def _split(text: str) -> tuple[list[str], list[str]]:
    lines = [line for line in text.splitlines() if line.strip()]
    header = [line for line in lines[:2] if not line.lstrip()[0].isdigit()]
    return header, lines[len(header) :]


def _join(header: list[str], rows: list[str]) -> str:
    return "\n".join([*header, *rows, ""])


def _month_of(row: str) -> datetime | None:
    try:
        year, month = row.split()[:2]
        return datetime(int(year), int(month), 1)
    except ValueError:
        return None
