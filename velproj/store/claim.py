"""One writer at a time.

A writer puts a claim of its own in the store and then looks for others. Of two that overlap, at least one
sees the other and withdraws. This needs only listings that show finished writes, which disks and S3 both
give.
"""

import contextlib
import logging
import os
import random
import socket
import threading
import time
import uuid
from types import TracebackType
from typing import Any, Self

import psutil

from velproj.core.errors import StoreError
from velproj.store.manifest import BOOKKEEPING
from velproj.store.objects import Objects

LEASE_SECONDS = 300.0
_FOLDER = f"{BOOKKEEPING}/claims"
_ATTEMPTS = 3

logger = logging.getLogger(__name__)


class Claim:
    """The right to write a store, held inside a `with` block and renewed in the background."""

    def __init__(self, objects: Objects, lease: float = LEASE_SECONDS) -> None:
        self._objects, self._lease = objects, lease
        self._name = uuid.uuid4().hex
        self._key = f"{_FOLDER}/{self._name}.json"
        self._expires = 0.0
        self._released = threading.Event()
        self._renewer = threading.Thread(target=self._keep_renewing, name="velproj-claim", daemon=True)

    def __enter__(self) -> Self:
        for attempt in range(_ATTEMPTS):
            if attempt:
                time.sleep(random.uniform(0.05, 0.5))  # two that started together both withdrew
            if rivals := live_claims(self._objects):
                break
            self._write()
            claims = self._objects.get_json_folder(_FOLDER)
            claims.pop(self._name, None)
            if not (rivals := list(filter(_is_live, claims.values()))):
                for name in claims:
                    self._objects.delete(f"{_FOLDER}/{name}.json")
                self._renewer.start()
                return self
            self._objects.delete(self._key)
        left = rivals[0]["expires"] - time.time()
        raise StoreError(
            f"{self._objects.url}: another run is writing this store ({describe_claim(rivals[0])}). "
            f"Wait for it to end. If it has died, its claim expires in {left:.0f} s."
        )

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self._released.set()
        self._renewer.join()
        try:
            self._objects.delete(self._key)
        except StoreError as fault:
            logger.warning("The claim was not released, and will expire: %s", fault)

    def check(self) -> None:
        """Stop a writer that was cut off or paused for so long that another may have taken over."""
        if time.time() > self._expires:
            raise StoreError(f"{self._objects.url}: this run's claim on the store has lapsed. Run again.")

    def _write(self) -> None:
        expires = time.time() + self._lease
        claim = {
            "host": socket.gethostname(),
            "process_table": _process_table(),
            "pid": os.getpid(),
            "started": _start_time(psutil.Process()),
            "expires": expires,
        }
        self._objects.put_json(self._key, claim)
        self._expires = expires

    def _keep_renewing(self) -> None:
        while not self._released.wait(self._lease / 10) and time.time() < self._expires:
            try:
                if self._objects.get(self._key) is None:
                    self._expires = 0.0  # another writer took it for dead
                    return
                self._write()
            except StoreError as fault:
                logger.warning("The claim was not renewed: %s", fault)


def live_claims(objects: Objects) -> list[dict[str, Any]]:
    """The claims of writers that may still be at work."""
    return list(filter(_is_live, objects.get_json_folder(_FOLDER).values()))


def describe_claim(claim: dict[str, Any]) -> str:
    """Who holds a claim."""
    return f"process {claim['pid']} on {claim['host']}"


def _is_live(claim: dict[str, Any]) -> bool:
    if claim["expires"] < time.time():
        return False
    if (claim["host"], claim["process_table"]) != (socket.gethostname(), _process_table()):
        return True
    try:
        process = psutil.Process(claim["pid"])
        # The start time tells the writer from a later process with the same number.
        return process.status() != psutil.STATUS_ZOMBIE and abs(_start_time(process) - claim["started"]) < 2
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return True


def _start_time(process: psutil.Process) -> float:
    return (
        process.create_time() - psutil.boot_time()
    )  # since boot, so that setting the clock does not move it


def _process_table() -> str:
    """Containers may share a host name and yet not see each other's processes."""
    with contextlib.suppress(OSError):
        return os.readlink("/proc/self/ns/pid")
    return ""
