"""Web servers as a file system that tells a failure from an absence, and checks the ranges it gets."""

import re
from collections.abc import Callable
from typing import Any

import aiohttp
from fsspec.asyn import sync_wrapper
from fsspec.implementations.http import HTTPFileSystem

from velproj.core.transport import check_delivered, may_pass

# aiohttp's own limit is five minutes for a whole download, however well it goes.
_TIMEOUT = aiohttp.ClientTimeout(total=None, sock_connect=30, sock_read=300)
_KEPT_HEADERS = ("ETag", "Last-Modified", "Date", "Content-Type", "XDODS-Server")
_NO_ENTRY = re.compile(r"/\.\.?(/|$)|/[?#]|/(mailto|javascript):")  # an index also links upward, and sorts


async def _get_client(**options: Any) -> aiohttp.ClientSession:
    return aiohttp.ClientSession(**{"trust_env": True, "timeout": _TIMEOUT, **options})  # heeds HTTP_PROXY


def _marks_its_end(reply: aiohttp.ClientResponse) -> bool:
    """Any other reply ends when the connection does, so a cut looks like its end."""
    return reply.content_length is not None or "Transfer-Encoding" in reply.headers


class WebFileSystem(HTTPFileSystem):
    """fsspec's own takes any failure for a missing file."""

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **{"get_client": _get_client, **options})

    def _raise_not_found_for_status(self, response: aiohttp.ClientResponse, url: str) -> None:
        if response.status in (404, 410):
            raise FileNotFoundError(url)
        response.raise_for_status()

    async def _request(self, method: str, url: str, headers: dict[str, str]) -> aiohttp.ClientResponse:
        options = {"allow_redirects": True, **self.kwargs}
        options["headers"] = {**options.get("headers", {}), **headers}
        session = await self.set_session()
        return await session.request(method, self.encode_url(url), **options)

    async def _info(self, url: str, **_: Any) -> dict[str, Any]:
        plain = {"Accept-Encoding": "identity"}
        reply = await self._request("HEAD", url, plain)
        if not reply.ok:  # some servers, and signed addresses, allow only GET
            reply.release()
            reply = await self._request("GET", url, plain)
        async with reply:
            self._raise_not_found_for_status(reply, url)
            is_packed = reply.headers.get("Content-Encoding", "identity") not in ("identity", "")
            # To HEAD, a server that makes its replies on demand may state a length of 0.
            size = None if is_packed else reply.content_length or None
            headers = {name: reply.headers[name] for name in _KEPT_HEADERS if name in reply.headers}
        return {"name": url, "type": "file", "size": size, **headers}

    async def _exists(self, path: str, **_: Any) -> bool:
        try:
            async with await self._request("GET", path, {}) as reply:
                self._raise_not_found_for_status(reply, path)
        except FileNotFoundError:
            return False
        except aiohttp.ClientResponseError as error:
            if may_pass(error):
                raise
            return False  # a bucket that may not be listed answers 403 for what it lacks
        return True

    async def _ls(self, url: str, detail: bool = True, **options: Any) -> list[Any]:
        folder = url.rstrip("/")
        links = await self._ls_real(f"{folder}/", detail=False, **options)
        names = [link for link in links if not _NO_ENTRY.search(link.removeprefix(folder))]
        if not detail:
            return names
        return [
            {"name": name, "size": None, "type": "directory" if name[-1] == "/" else "file"} for name in names
        ]

    ls = sync_wrapper(_ls)

    async def _cat_file(self, url: str, start: int | None = None, end: int | None = None, **_: Any) -> bytes:
        if start is not None or end is not None:
            part = await self._cat_range(url, start or 0, end, accept_whole=True)
            return (await self._cat_file(url))[start:end] if part is None else part
        async with await self._request("GET", url, {}) as reply:
            self._raise_not_found_for_status(reply, url)
            return await self._whole_body(reply, url)

    async def _cat_range(
        self, url: str, start: int, end: int | None, accept_whole: bool = False
    ) -> bytes | None:
        """Those bytes alone, or None if the server gives only the whole. A negative start is a suffix."""
        if start == end:
            return b""
        span = str(start) if start < 0 else f"{start}-{'' if end is None else end - 1}"
        headers = {"Range": f"bytes={span}", "Accept-Encoding": "identity"}
        async with await self._request("GET", url, headers) as reply:
            if reply.status == 416 or (reply.status == 200 and not accept_whole):
                return None
            self._raise_not_found_for_status(reply, url)
            if reply.status != 206:
                return (await self._whole_body(reply, url))[start:end]
            body = await reply.read()
        if stated := re.match(r"bytes (\d+)-(\d+)", reply.headers.get("Content-Range", "")):
            check_delivered(len(body), int(stated[2]) + 1 - int(stated[1]))
        return body

    cat_range = sync_wrapper(_cat_range)

    async def _stream(self, url: str, take: Callable[[bytes], None]) -> bool:
        """Hand a whole file to `take`, piece by piece, and return whether a cut would have shown."""
        async with await self._request("GET", url, {}) as reply:
            self._raise_not_found_for_status(reply, url)
            async for piece in reply.content.iter_any():
                take(piece)
        return _marks_its_end(reply)

    stream = sync_wrapper(_stream)

    async def _whole_body(self, reply: aiohttp.ClientResponse, url: str) -> bytes:
        body = await reply.read()
        if not _marks_its_end(reply):
            check_delivered(len(body), (await self._info(url))["size"] or 0)
        return body
