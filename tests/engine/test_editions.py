"""What a new version, new settings or a new upstream do to a store."""

import logging
import shutil
from dataclasses import dataclass

import numpy as np
import pytest

import velproj
from tests.engine.toys import Corrected, Scaled, ToySettings
from tests.stores import snapshot
from velproj.core.drops import record_drops
from velproj.engine.status import store_status
from velproj.store.store import Store

CORRECTED = Corrected(ToySettings())


def reasons(summary):
    return [reason for step in summary.steps for reason in step.reasons]


def notes(toy, stages):
    return {group.group: group.warnings for group in store_status(Store(toy.store), stages) if group.warnings}


def test_a_new_version_reaches_every_day_and_all_that_builds_on_it(toy, caplog):
    toy.add(0, 1).run()
    before = snapshot(toy.store)
    expected = [
        "/scaled is computed afresh: it was made by version 1 of its stage, and this is version 2.",
        "/summed is computed afresh: /scaled, which it reads, was computed afresh.",
    ]
    dry = toy.add(2).run(CORRECTED, dry_run=True)
    assert reasons(dry) == expected and snapshot(toy.store) == before
    assert "version 2" in notes(toy, {"scaled": Corrected})["scaled"][0]

    with caplog.at_level(logging.INFO, "velproj"):
        summary = toy.run(CORRECTED)
    assert [line for line in caplog.messages if "afresh" in line] == expected
    assert [step.done for step in summary.steps] == [step.done for step in dry.steps] == [1, 3, 4]
    assert toy.daily() == [3, 6, 9] and toy.open("summed").x == 72 and not toy.marks()
    assert toy.open("scaled").attrs["velproj_stage_version"] == 2
    assert toy.run(CORRECTED).done == 0


def test_a_group_that_is_left_behind_stays_whole_and_follows_in_the_next_run(toy):
    toy.add(0, 1).run()
    toy.run(CORRECTED, only="scale")
    assert toy.open("summed").x == 24 and not toy.marks()
    assert "/scaled, which it reads" in notes(toy, {})["summed"][0]
    assert len(reasons(toy.run(CORRECTED))) == 1 and toy.open("summed").x == 36


def test_a_new_version_also_reaches_what_lies_outside_the_period(toy, monkeypatch):
    toy.add(0, 1, 2).run()
    monkeypatch.setattr("tests.engine.toys.Raw.version", 2)
    assert toy.run(start="2021-01-03").steps[0].done == 3
    assert toy.daily() == [2, 4, 6] and not toy.marks()


def test_a_new_version_scans_the_files_again(toy, monkeypatch):
    (toy.add(0).folder / "day01").write_text("2,0")
    assert "holds no number" in toy.run().warnings[0]
    monkeypatch.setattr(
        "tests.engine.toys.number_in", lambda file: float(file.read_bytes().replace(b",", b"."))
    )
    assert toy.run().warnings
    monkeypatch.setattr("tests.engine.toys.Raw.version", 2)
    assert not toy.run().warnings and toy.daily() == [2, 4]


def test_an_older_version_needs_a_rebuild(toy):
    toy.add(0).run(CORRECTED)
    before = snapshot(toy.store)
    with pytest.raises(velproj.StoreError, match=r"made by version 2.*Upgrade velproj"):
        toy.run()
    assert snapshot(toy.store) == before
    toy.run(rebuild=True)
    assert toy.daily() == [2]


def test_changed_settings_need_a_rebuild_even_with_a_new_version(toy):
    toy.add(0).run()
    louder = Corrected(ToySettings(gain=10))
    with pytest.raises(velproj.StoreError, match=r"scale.gain is 1.0 in the store and 10.0 in the config"):
        toy.run(louder)
    assert "its settings have changed" in reasons(toy.run(louder, rebuild=True))[0]
    assert toy.daily() == [30] and toy.open("summed").x == 120


class LaterSettings(ToySettings):
    smoothing: int = 5


@dataclass
class Later(Scaled):
    extra: LaterSettings


def test_a_setting_or_section_of_a_later_release_locks_out_nothing_and_recomputes_nothing(toy):
    toy.add(0).run()
    before = snapshot(toy.store)
    assert toy.run(Later(LaterSettings(), LaterSettings())).done == 0 and snapshot(toy.store) == before
    with pytest.raises(velproj.StoreError, match=r"scale.smoothing is null in the store and 7"):
        toy.run(Later(LaterSettings(smoothing=7), LaterSettings()))
    with pytest.raises(velproj.StoreError, match="extra is null in the store"):
        toy.run(Later(LaterSettings(), LaterSettings(gain=2)))


def test_a_group_without_results_takes_any_settings(toy, monkeypatch):
    toy.add(0).run(only="ingest")
    with monkeypatch.context() as patch:
        patch.setattr(Scaled, "factor", None)
        assert toy.run(Scaled(ToySettings(gain=2))).failed
    assert not toy.run(Scaled(ToySettings(gain=3))).failed and toy.daily() == [6]


def test_a_dataset_that_is_open_keeps_its_values_through_a_backfill(toy):
    toy.add(5, 6).run()
    first = toy.open("scaled")
    toy.add(4).run()
    second = toy.open("scaled")
    toy.add(3).run()
    assert [ds.x.values[::4].tolist() for ds in (first, second)] == [[12, 14], [10, 12, 14]]
    assert toy.daily() == [8, 10, 12, 14]


def test_replaced_values_are_deleted_in_time_and_then_read_as_missing(toy):
    toy.add(5, 6).run()
    earlier = toy.open("scaled")
    toy.add(4).run()
    assert "still take up space" in notes(toy, {})["scaled"][0]
    toy.output = {"keep_replaced_hours": 0}
    toy.run()
    assert np.isnan(earlier.x.values).all() and not notes(toy, {})
    assert sorted(path.name for path in (toy.store / "scaled/x").iterdir()) == ["0", "1", "2", "zarr.json"]
    for day in (3, 2, 1):  # through every naming of the chunks, and round again
        toy.add(day).run()
        assert toy.daily() == list(range(2 * day + 2, 16, 2))


def test_a_copy_without_its_bookkeeping_is_computed_again_and_still_guards_its_settings(toy):
    toy.add(0, 1).run()
    shutil.rmtree(toy.store / "_velproj")
    with pytest.raises(velproj.StoreError, match="other settings"):
        toy.run(Scaled(ToySettings(gain=2)))
    assert toy.run().skipped == 0 and toy.daily() == [2, 4] and not toy.marks()


def test_a_lost_partial_result_fails_once_and_is_made_anew(toy):
    toy.add(0, 1).run()
    (toy.store / "_velproj/groups/summed/partials/2021-01-01.npz").write_bytes(b"PK cut short")
    assert "missing or damaged" in toy.add(2).run().steps[-1].errors[0] and "summed" in toy.marks()
    assert not toy.run().failed and toy.open("summed").x == 48


def test_what_a_file_browser_leaves_does_no_harm(toy):
    toy.add(0).run()
    for folder in [toy.store, *(path for path in toy.store.rglob("*") if path.is_dir())]:
        (folder / ".DS_Store").write_bytes(b"\0\0\0\1Bud1")
        (folder / "._2021-01-01.json").write_bytes(b"\0\5\26\7")
    assert not notes(toy, {}) and toy.run().done == 0
    assert not toy.run(CORRECTED).failed and toy.daily() == [3]


def test_a_group_whose_every_block_has_since_failed_still_guards_its_settings(toy, monkeypatch):
    toy.add(0).run()
    (toy.folder / "day00").write_text("7.0")
    monkeypatch.setattr(Scaled, "factor", None)
    assert toy.run().failed
    with pytest.raises(velproj.StoreError, match="other settings"):
        toy.run(Scaled(ToySettings(gain=3)))


def test_a_stage_does_not_build_on_a_group_that_is_behind_its_own_upstream(toy, monkeypatch):
    assert "cannot be counted yet" in toy.add(0).run(only="sum", dry_run=True).warnings[0]
    toy.run()
    monkeypatch.setattr("tests.engine.toys.Raw.version", 2)
    toy.run(only="ingest")
    with pytest.raises(velproj.StoreError, match="Run the scale stage first"):
        toy.run(only="sum")


def test_files_that_changed_outside_the_period_are_named_and_left(toy):
    toy.add(0, 1).run()
    (toy.folder / "day00").write_text("7.0")
    assert "1 blocks of /raw have changed outside" in toy.run(start="2021-01-02").warnings[0]
    assert toy.daily() == [2, 4] and not toy.run().warnings and toy.daily() == [14, 4]


def test_values_that_blocks_drop_are_counted_in_one_warning(toy, monkeypatch):
    def number_in(file):
        record_drops({"{} values are dropped.": 3})
        return float(file.read_bytes())

    monkeypatch.setattr("tests.engine.toys.number_in", number_in)
    assert toy.add(0, 1).run().warnings == [
        "In the maps for /raw, counted at each reading: 6 values are dropped."
    ]
