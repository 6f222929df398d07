"""OPeNDAP addresses: recognising one, its signature, and fetching its numbers."""

import hashlib
import math
import re
from collections.abc import Callable
from functools import partial
from typing import TypeVar
from urllib.parse import quote, unquote

import fsspec
import numpy as np

from velproj.core.errors import InputError
from velproj.core.transport import check_delivered, may_pass, patiently
from velproj.readers.signatures import is_made_on_demand, without_request_stamps
from velproj.readers.transfer import reach, refuse_notice

Value = TypeVar("Value")

#: How the signature of an OPeNDAP dataset begins.
MARK = "opendap:"
_USUAL_PATH = re.compile(r"/(dodsC|dods|opendap|griddap|tabledap)/", re.IGNORECASE)
_TIME_VARIABLE = re.compile(r'([\w%.-]+)\s*\{[^{}]*?\bunits\s+"\s*\w+\s+since\s')
_WIRE_TYPES = {
    "Byte": "u1",
    "Int16": ">i4",
    "UInt16": ">u4",
    "Int32": ">i4",
    "UInt32": ">u4",
    "Float32": ">f4",
    "Float64": ">f8",
}


def looks_like_opendap(url: str) -> bool:
    """Whether the address has the form that THREDDS, Hyrax, GrADS or ERDDAP give to a dataset."""
    return bool(_USUAL_PATH.search(url)) and not is_made_on_demand(url)


def opendap_signature(filesystem: fsspec.AbstractFileSystem, url: str) -> str | None:
    """From a dataset's shape, attributes and times; None if the address is not that of a dataset."""
    base, _, query = url.partition("?")

    def ask(suffix: str, constraint: str) -> bytes:
        reply = filesystem.cat_file(f"{base}.{suffix}?{constraint}".rstrip("?"))
        if suffix != "dds":
            refuse_notice(reply)
        return reply

    try:
        shape = patiently(partial(ask, "dds", query)).decode(errors="replace")
    except Exception as error:
        if may_pass(error):
            raise
        return None
    if not re.match(r"\s*Dataset\s*\{", shape):
        return None
    if re.match(r"\s*Dataset\s*\{\s*Sequence\b", shape):
        raise InputError(
            f"{url}: is an OPeNDAP table, and only arrays are read that way. Ask the server for a file, "
            f"as in {base}.csv or {base}.nc."
        )
    if "(" in unquote(query):
        raise InputError(f"{url}: only indices can follow an OPeNDAP address. Use {base}, and set bbox.")
    attributes = without_request_stamps(patiently(partial(ask, "das", "")))
    digest = hashlib.sha256(shape.encode() + attributes)
    # A window of the last days moves on without changing its shape.
    for name in _TIME_VARIABLE.findall(attributes.decode(errors="replace")):
        if re.search(rf"\s{re.escape(name)}\[[^\]]*\];", shape):
            digest.update(patiently(partial(ask, "dods", name + _constraint(query, name))))
    return MARK + digest.hexdigest()[:32]


def fetch_values(
    filesystem: fsspec.AbstractFileSystem,
    url: str,
    name: str,
    shape: tuple[int, ...],
    key: tuple[int | slice, ...],
) -> np.ndarray:
    """Part of a numeric variable, in one attempt. The NetCDF library takes a cut reply for a whole one."""
    base, _, query = url.partition("?")
    axes = [range(size) for size in shape]
    for axis, cut in enumerate(re.findall(r"\[([\d:]+)\]", _constraint(query, name))):
        bounds = [int(bound) for bound in cut.split(":")]
        axes[axis] = range(bounds[0], bounds[-1] + 1, bounds[1] if len(bounds) == 3 else 1)
    picks = [axis[index] for axis, index in zip(axes, key, strict=True)]
    result = [len(pick) for pick in picks if isinstance(pick, range)]
    count = math.prod(result)
    if not count:
        return np.empty(result)
    cuts = "".join(
        f"[{pick[0]}:{pick.step}:{pick[-1]}]" if isinstance(pick, range) else f"[{pick}:1:{pick}]"
        for pick in picks
    )
    reply = filesystem.cat_file(f"{base}.dods?{quote(name, safe='%')}{cuts}")
    header, *data = re.split(rb"\nData:\r?\n", reply, maxsplit=1)
    kind = re.search(rf"\b({'|'.join(_WIRE_TYPES)})\s", header.decode(errors="replace"))
    # An array comes first in its Grid, after its length twice over. A lone value has no length.
    lengths = count.to_bytes(4, "big") * 2 if shape else b""
    if not (data and kind and data[0].startswith(lengths)):
        raise ConnectionError(f"the reply is not the values asked for; it begins with {reply[:200]!r}")
    wire = np.dtype(">u4" if kind[1] == "Byte" and not shape else _WIRE_TYPES[kind[1]])
    check_delivered(len(data[0]), len(lengths) + count * wire.itemsize)
    return np.frombuffer(data[0], wire, count, len(lengths)).reshape(result)


def _constraint(query: str, name: str) -> str:
    """The indices to which the address itself limits a variable."""
    found = re.search(rf"(?:^|[,.]){re.escape(name)}((?:\[[\d:]+\])+)", unquote(query))
    return found[1] if found else ""


def from_server(source: object, action: Callable[[], Value]) -> Value:
    """Call the NetCDF library on a dataset. It does not say why a request failed, so any failure may pass."""

    def attempt() -> Value:
        try:
            return action()
        except (OSError, RuntimeError) as error:
            raise ConnectionError(getattr(error, "strerror", None) or str(error)) from error

    return reach(source, attempt)
