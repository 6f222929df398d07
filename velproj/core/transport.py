"""Faults of disks and networks: which may pass, trying again, and naming the cause."""

import errno
import time
from collections.abc import Callable
from typing import TypeVar

import tenacity

Value = TypeVar("Value")

#: Seconds before each further attempt.
WAITS: tuple[float, ...] = (0.5, 1.5, 4.0)
#: What file systems raise for a path with nothing at it.
ABSENT = (FileNotFoundError, NotADirectoryError)
PASSING_STATUSES = frozenset({408, 425, 429})

_NETWORK_LIBRARIES = {"aiohttp", "botocore", "aiobotocore", "azure", "adlfs", "gcsfs", "google"}
_STATUS_NAMES = {"aiohttp": "status", "gcsfs": "code", "google": "code"}
_CREDENTIAL_WORDS = ("Credential", "Authentication", "Token")  # in the names of those libraries' errors
_FULL = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG}
_LASTING = {errno.EROFS, errno.EPERM, errno.EINVAL, errno.ENAMETOOLONG, errno.ELOOP, errno.ENOSYS, *_FULL}
_MISPLACED = (NotADirectoryError, IsADirectoryError, FileExistsError)


def patiently(action: Callable[[], Value]) -> Value:
    """Call `action`, and call it again after each fault that may pass. The last fault is raised as it is."""
    try:
        return action()  # most calls succeed, and need not pay for tenacity
    except Exception as error:
        if not (WAITS and may_pass(error)):
            raise
    time.sleep(WAITS[0])
    return tenacity.Retrying(
        retry=tenacity.retry_if_exception(may_pass),
        stop=tenacity.stop_after_attempt(len(WAITS)),
        wait=lambda state: WAITS[state.attempt_number % len(WAITS)],
        reraise=True,
    )(action)


def check_delivered(count: int, expected: int) -> None:
    """Fail, for another attempt, if fewer bytes came than were due."""
    if count < expected:
        raise ConnectionError(f"only {count:,} of {expected:,} bytes came")


def is_io_fault(error: BaseException) -> bool:
    """Whether the error is of a kind that disks and networks raise."""
    return isinstance(error, OSError) or _is_from_network(error)


def may_pass(error: BaseException) -> bool:
    """Whether another attempt, with nothing mended, may succeed."""
    if status := http_status(error):
        # S3 gives its RequestTimeout the status 400.
        return status >= 500 or status in PASSING_STATUSES or isinstance(error, TimeoutError)
    if isinstance(error, (*ABSENT, *_MISPLACED, PermissionError, ValueError)) or _lacks_credentials(error):
        return False
    return is_io_fault(error) and getattr(error, "errno", None) not in _LASTING


def http_status(error: BaseException) -> int | None:
    """The status of the refusal behind an error. Each library keeps it under another name."""
    if _library(error.__cause__) == "aiohttp" and _library(error) == "aiohttp":
        return None  # aiohttp gives the status 400 to a reply that it could not parse, as when it is cut
    for link in (error, error.__cause__):
        if _library(link) not in _NETWORK_LIBRARIES:
            continue
        reply = getattr(link, "response", None)
        if isinstance(reply, dict):
            status = reply.get("ResponseMetadata", {}).get("HTTPStatusCode")
        else:
            status = getattr(link, _STATUS_NAMES.get(_library(link), "status_code"), None)
        if isinstance(status, int) and status >= 400:
            return status
    return None


def cause_of(error: BaseException) -> str:
    """The fault in a few words."""
    if status := http_status(error):
        words = getattr(error, "message", None) or getattr(error, "strerror", None) or error
        return f"HTTP {status}: {words}".partition("\n")[0].removesuffix(": ")
    return f"{type(error).__name__}: {error}".partition("\n")[0].removesuffix(": ")


def mend_for(error: BaseException) -> str:
    """A sentence on what to do about the fault."""
    number, status = getattr(error, "errno", None), http_status(error)
    if number in _FULL or status == 507:
        return "There is no room left: free some space, or raise the quota."
    if number == errno.EROFS:
        return "The disk is read-only: choose another place."
    if number in (errno.EMFILE, errno.ENFILE):
        return "Too many files are open: raise the limit (ulimit -n)."
    if isinstance(error, PermissionError) and number and not status:
        return "Check the permissions of the file and its folders."
    if isinstance(error, PermissionError) or status in (401, 403) or _lacks_credentials(error):
        return "Check the credentials in the environment, and what they permit."
    if isinstance(error, FileNotFoundError):
        return "Check the address, and that nothing has been moved or removed."
    if isinstance(error, _MISPLACED):
        return "A file stands where a folder is expected, or the reverse: move it away."
    if isinstance(error, ImportError):
        return "Install the package for this kind of address."
    if not may_pass(error):
        return "Check the address and storage_options."
    if status:
        return "The server is failing or busy: try again later."
    if number in (errno.EIO, errno.ESTALE):
        return "Check the disk or its mount."
    return "Check the address and the network, or try again later."


def _library(error: BaseException | None) -> str:
    return type(error).__module__.partition(".")[0]


def _is_from_network(error: BaseException) -> bool:
    return _library(error) in _NETWORK_LIBRARIES


def _lacks_credentials(error: BaseException) -> bool:
    return _is_from_network(error) and any(word in type(error).__name__ for word in _CREDENTIAL_WORDS)
