"""Which input files a run opens while it plans."""

from pathlib import Path
from unittest import mock

from velproj.jobs.run import run
from velproj.readers.batch import cached
from velproj.readers.files import SourceFile


def planning_opens(config, client):
    """The names of those that a dry run opens in this process, as it does if only a few are new."""
    cached.__init__()  # a reading that is still in memory would hide an open
    with mock.patch.object(SourceFile, "locate", autospec=True, side_effect=SourceFile.locate) as locate:
        run(config, client=client, dry_run=True)
    return {Path(call.args[0].url).name for call in locate.call_args_list}
