"""A box of any Zarr store, OPeNDAP dataset or NetCDF files, copied as one NetCDF file a day."""

import hashlib
import logging
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import partial
from typing import Any, TypeVar

import numpy as np
import tenacity
import xarray as xr

from velproj.archives import cutting
from velproj.archives.bucket import Ledger
from velproj.archives.task import Task
from velproj.archives.web import FAILURES_BEFORE_GIVING_UP, FetchError, ServiceDownError
from velproj.core.errors import ConfigError, InputError, UnreachableInput
from velproj.core.transport import may_pass
from velproj.readers.files import SourceFile, find_files
from velproj.readers.limits import MAX_FILE_BYTES
from velproj.readers.netcdf import open_netcdf
from velproj.readers.opendap import looks_like_opendap
from velproj.readers.transfer import Faults
from velproj.settings.mirror import BoxSettings

logger = logging.getLogger(__name__)

Value = TypeVar("Value")
_DAY = timedelta(days=1)


def mirror_box(settings: BoxSettings, task: Task) -> None:
    """Bring NAME/YYYY/YYYYMMDD_SOURCE.nc up to date, or NAME/SOURCE.nc for a source without time."""
    with task.bucket.ledger(settings.name) as ledger:
        box = _Box(settings, task, ledger, task.bucket.names(settings.name))
        box.check_shape()
        for url in settings.url:
            try:
                files = box.patiently(url, partial(_find_sources, url, settings.storage_options))
            except (FetchError, InputError) as error:
                task.tally.fail(error)
                continue
            for file in files:
                try:
                    box.mirror(file)
                except (FetchError, InputError) as error:
                    task.tally.fail(error)
    if not task.tally.failures and not task.bucket.names(settings.name):
        task.tally.warn("the source has nothing for this span")


def _find_sources(url: str, options: dict[str, Any]) -> list[SourceFile]:
    """A Zarr store is not listed, as it is for a job's input: ERA5's has millions of objects."""
    if not (re.search(r"[*?]|\.nc4?$", url) or looks_like_opendap(url)):
        store = SourceFile(url.rstrip("/"), is_zarr=True, storage_options=options)
        try:
            store.locate()[0].invalidate_cache()
        except (ImportError, ValueError) as error:
            raise InputError(f"{url}: {error}") from error
        if store.is_there():
            return [store]
    return find_files(url, options)


@dataclass
class _Box:
    settings: BoxSettings
    task: Task
    ledger: Ledger
    present: set[str]
    origins: dict[str, str] = field(default_factory=dict)
    failures_in_a_row: int = 0
    faults: Faults = field(default_factory=Faults)

    def check_shape(self) -> None:
        """Days of different grids or variables in one folder could not be read together."""
        bbox, variables = self.settings.bbox, self.settings.variables
        shape = {"bbox": bbox and list(bbox), "variables": variables and sorted(variables)}
        known = self.ledger.get("shape")
        if self.present and known and known != shape:
            raise ConfigError(
                f"{self.task.bucket.url}/{self.settings.name} was cut with bbox = {known['bbox']} and "
                f"variables = {known['variables']}. Give the changed box a new name, or delete that folder."
            )
        self.ledger.note("shape", **shape)

    def patiently(self, source: object, action: Callable[[], Value]) -> Value:
        """Retry what the network may have spoilt. Faults in data or settings come straight through."""
        if self.failures_in_a_row >= FAILURES_BEFORE_GIVING_UP:
            raise ServiceDownError(f"{source} keeps failing, so the rest is left for the next run")
        attempts = tenacity.Retrying(
            retry=tenacity.retry_if_exception(
                lambda error: isinstance(error, UnreachableInput) and may_pass(error.__cause__ or error)
            ),
            stop=tenacity.stop_after_attempt(self.settings.attempts),
            wait=tenacity.wait_exponential(multiplier=self.settings.backoff_seconds, max=900),
            reraise=True,
        )
        try:
            value = attempts(action)
        except UnreachableInput as error:
            self.failures_in_a_row += may_pass(error.__cause__ or error)
            raise FetchError(str(error)) from error
        self.failures_in_a_row = 0
        return value

    def mirror(self, file: SourceFile) -> None:
        """Copy what is due from one source. An unchanged file whose days are all here is not opened."""
        known = self.ledger.get(str(file))
        if _is_versioned(file) and known.get("signature") == file.signature and not self.task.refresh:
            names = [self._name(file, day) for day in known["days"] if self._in_span(day)]
            if all(
                name in self.present and self.ledger.get(name).get("signature") == file.signature
                for name in names
            ):
                self.task.tally.unchanged += len(names)
                return
        days = self.patiently(file, partial(self._copy_source, file))
        if _is_versioned(file):
            self.ledger.note(str(file), signature=file.signature, days=days)

    def _in_span(self, day: str) -> bool:
        return not day or self.task.overlaps(datetime.fromisoformat(day), datetime.fromisoformat(day) + _DAY)

    def _name(self, file: SourceFile, day: str) -> str:
        stem = re.sub(r"\.(nc4?|zarr[\w-]*)(\.gz)?$", "", file.url.split("?")[0].rsplit("/", 1)[-1])
        stem = re.sub(r"[^\w.-]", "_", stem)
        name = f"{self.settings.name}/{day[:4]}/{day.replace('-', '')}_{stem}.nc"
        name = name if day else f"{self.settings.name}/{stem}.nc"
        if self.origins.setdefault(name, file.url) != file.url:
            raise InputError(
                f"{file} and {self.origins[name]} would both become {name}. Give each its own box."
            )
        return name

    def _copy_source(self, file: SourceFile) -> list[str]:
        """Return all the source's days; "" stands for a field without time."""
        with open_netcdf(file, faults=self.faults) as whole:
            ds = cutting.choose_variables(whole, self.settings.variables, file)
            if self.settings.bbox:
                ds = cutting.cut_box(ds, self.settings.bbox, file)
            time = cutting.find_time(ds, file)
            if time is None:
                self._copy(file, "", ds, None, version="", settled=True)
                return [""]
            stamps, dim = time.values, time.dims[0]
            days = _steps_by_day(stamps, ds.attrs)
            last_final = str(ds.attrs.get("valid_time_stop", "9999"))[:10]
            settled = set(list(days)[: max(len(days) - self.settings.recheck_days, 0)])
            for day, steps in days.items():
                if self._in_span(day):
                    version = hashlib.sha256(stamps[steps].tobytes()).hexdigest()[:16]
                    version += " preliminary" if day > last_final else ""
                    part = ds.isel({dim: cutting.as_slice(steps)})
                    self._copy(file, day, part, dim, version=version, settled=day in settled)
            return list(days)

    def _load(self, ds: xr.Dataset) -> xr.Dataset:
        with self.faults.raising():
            return ds.compute()

    def _copy(
        self, file: SourceFile, day: str, ds: xr.Dataset, dim: Any, *, version: str, settled: bool
    ) -> None:
        name, tally = self._name(file, day), self.task.tally
        known = self.ledger.get(name) if name in self.present and not self.task.refresh else {}
        if _is_versioned(file):
            current = known.get("signature") == file.signature
        else:
            current = file.is_dataset and known.get("final", False) and known.get("version") == version
        if current:
            tally.unchanged += 1
            return
        if ds.nbytes > MAX_FILE_BYTES:
            raise InputError(
                f"{file}: one file of this box would hold {ds.nbytes / 2**30:.1f} GiB, and the limit is "
                f"{MAX_FILE_BYTES >> 30}. Set variables, or a smaller bbox."
            )
        try:
            ds = self.patiently(f"{file}, {day}" if day else file, partial(self._load, ds))
        except FetchError as error:
            tally.fail(f"{day}: {error}" if day else error)
            return
        filled = _filled_steps(ds, dim)
        if not filled.any():
            tally.empty += 1
            return
        digest = cutting.digest(ds)
        same = (
            name in self.present and self.ledger.get(name).get("digest") == digest and not self.task.refresh
        )
        tally.count(not same and self.task.bucket.write(name, cutting.to_netcdf(ds)))
        final = bool(settled and filled.all())
        self.ledger.note(name, digest=digest, signature=file.signature, version=version, final=final)
        logger.log(logging.INFO if day.endswith("-01") else logging.DEBUG, "%s is up to date", name)


def _is_versioned(file: SourceFile) -> bool:
    """Whether a new signature calls for all days anew. An OPeNDAP dataset gets one whenever it grows."""
    return file.is_versioned and not file.is_opendap


def _steps_by_day(stamps: np.ndarray, attrs: dict[Any, Any]) -> dict[str, np.ndarray]:
    """Each day's indices in order of time. ARCO ERA5's axis outruns its data, whose span is in attributes."""
    order = np.argsort(stamps, kind="stable")
    order = order[~np.isnat(stamps[order])]
    days, firsts = np.unique(stamps[order].astype("datetime64[D]"), return_index=True)
    first = str(attrs.get("valid_time_start", "0000"))[:10]
    last = str(attrs.get("valid_time_stop_era5t", attrs.get("valid_time_stop", "9999")))[:10]
    pairs = zip(days.astype(str).tolist(), np.split(order, firsts[1:]), strict=False)
    return {day: steps for day, steps in pairs if first <= day <= last}


def _filled_steps(ds: xr.Dataset, dim: Any) -> np.ndarray:
    """Whether each measured field has any value, by (field, step). Unwritten integers look like data."""
    fields = [
        variable.notnull().any([other for other in variable.dims if other != dim]).values
        for variable in ds.data_vars.values()
        if variable.dtype.kind == "f" and (dim is None or dim in variable.dims)
    ]
    return np.array(fields) if fields else np.array(True)
