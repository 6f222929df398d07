"""Listing folders through fsspec. Its own walk leaves out, without a word, a folder that fails to list."""

import glob
import re
from functools import partial
from typing import Any

import fsspec
import fsspec.asyn
from fsspec.utils import glob_translate

from velproj.core.filesystems import BUCKETS, ask_each, protocols_of
from velproj.core.transport import ABSENT, patiently

#: What fsspec knows of each file and folder, by its path.
Entries = dict[str, dict[str, Any]]


def list_folder(filesystem: fsspec.AbstractFileSystem, folder: str, prefix: str = "") -> Entries:
    """What lies directly in a folder; nothing if it is absent, or is a file. S3 heeds a prefix of names."""
    if "s3" in protocols_of(filesystem) and folder.strip("/"):
        # Unlike `ls`, this takes a prefix, and does not go on to list the parent of an empty folder.
        ask = partial(fsspec.asyn.sync, filesystem.loop, filesystem._lsdir, folder, True, prefix=prefix)
    else:
        ask = partial(filesystem.ls, folder, detail=True)
    try:
        entries = {info["name"].rstrip("/"): info for info in patiently(ask)}
    except ABSENT:
        return {}
    except Exception as error:
        error.add_note(folder)  # few errors say which folder it was
        raise
    entries.pop(folder.rstrip("/"), None)  # a file lists as itself, and so does S3's marker of a folder
    return entries


def list_tree(filesystem: fsspec.AbstractFileSystem, folder: str, with_folders: bool = False) -> Entries:
    """The files at any depth in a folder."""
    if protocols_of(filesystem) & BUCKETS:
        try:
            found = patiently(partial(filesystem.find, folder, withdirs=with_folders, detail=True))
        except ABSENT:
            return {}
        return {path: found[path] for path in found if path != folder}  # for a file, adlfs gives a list
    found, folders = {}, [folder]
    while folders:
        listings = ask_each(filesystem, partial(list_folder, filesystem), folders)
        level = {path: info for listing in listings for path, info in listing.items()}
        folders = _folders(level)
        found |= level
    return {path: info for path, info in found.items() if with_folders or info["type"] != "directory"}


def list_matches(filesystem: fsspec.AbstractFileSystem, pattern: str) -> Entries:
    """The files and folders that a glob matches. Only the folders that could hold a match are listed."""
    if protocols_of(filesystem) & BUCKETS and "s3" not in protocols_of(filesystem):
        return patiently(partial(filesystem.glob, pattern, detail=True))  # one listing, and no walk
    parts = pattern.rstrip("/").split("/")
    first = next(index for index, part in enumerate(parts) if glob.has_magic(part))
    folders = ["/".join(parts[:first]) or ("/" if first else "")]
    found: Entries = {}
    for index, part in enumerate(parts[first:], first):
        reach = len(parts) if "**" in part else index + 1
        if "**" in part:
            ask = partial(list_tree, filesystem, with_folders=True)
        else:
            ask = partial(list_folder, filesystem, prefix=re.split(r"[*?\[]", part)[0])
        matches = re.compile(glob_translate("/".join(parts[:reach]))).match
        listings = ask_each(filesystem, ask, folders)
        found = {path: info for listing in listings for path, info in listing.items() if matches(path)}
        if reach == len(parts):
            break
        folders = _folders(found)
    return found


def _folders(entries: Entries) -> list[str]:
    return [path for path, info in entries.items() if info["type"] == "directory"]
