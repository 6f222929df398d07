"""The faults that a user can mend. The command line prints their message alone and exits with 2."""

import contextlib
import difflib
import re
from collections.abc import Iterable, Iterator, Sequence

from velproj.core.transport import cause_of, is_io_fault, mend_for

_URL_PASSWORD = re.compile(r"(?<=://)[^/@\s]+@")
_URL_SECRET = re.compile(
    r"(?i)([?&][\w-]*(?:token|signature|credential|key|secret|password|sig)[\w-]*=)[^&\s]+"
)


def redact(text: str) -> str:
    """Hide the passwords and signed queries of any URLs in the text."""
    return _URL_SECRET.sub(r"\1***", _URL_PASSWORD.sub("***@", text))


class VelprojError(Exception):
    """A fault in settings, input or store. The message names the file, the cause and the mend."""

    def __init__(self, message: str) -> None:
        super().__init__(redact(message))


class ConfigError(VelprojError, ValueError):
    """A setting or an argument is wrong."""


class InputError(VelprojError, ValueError):
    """Input data are missing, damaged, ambiguous or unfit for the job."""


class BlockingInput(InputError):
    """A fault that lies outside the file. Passing over it, as over a damaged one, would lose good data."""


class AmbiguousInput(BlockingInput):
    """A sound file that a setting must explain."""


class UnreachableInput(BlockingInput):
    """A file that was listed but cannot be fetched, as when credentials have expired."""


class ClusterError(ConfigError):
    """The Dask cluster is not there, or not fit for the run. That may pass."""


class StoreError(VelprojError):
    """The output store cannot be used as asked."""


class VelprojWarning(UserWarning):
    """Something in the input deserves a look, but the work went on."""


@contextlib.contextmanager
def collecting_damage(faults: list[InputError]) -> Iterator[None]:
    """Add to `faults`, and do not raise, an error that lies in a file's own content."""
    try:
        yield
    except BlockingInput:
        raise
    except InputError as error:
        faults.append(error)


@contextlib.contextmanager
def naming_io_faults(name: object, mend: str = "") -> Iterator[None]:
    """Turn a fault of the disk or the network into one message. `mend` follows the advice for its cause."""
    try:
        yield
    except Exception as error:
        if isinstance(error, BrokenPipeError) or not is_io_fault(error):
            raise
        raise StoreError(
            f"{name}: a read or write failed ({cause_of(error)}). {mend_for(error)} {mend}".rstrip()
        ) from error


def name_files(files: Sequence[object]) -> str:
    """Some files, as a message names them."""
    return f"{files[0]}" + (f" and {len(files) - 1} more" if len(files) > 1 else "")


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or lists them all."""
    choices = sorted(known)
    nearest = difflib.get_close_matches(word, choices, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {', '.join(choices)}."


def check_option(name: str, value: str, valid: Iterable[str]) -> None:
    """Refuse a value that is not among the valid ones, and list those."""
    choices = list(valid)
    if value not in choices:
        raise ConfigError(f"{name} = {value!r} is not known. Choose from: {', '.join(choices)}.")
