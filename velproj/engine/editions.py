"""When a group's results no longer stand, and what must be said before they are discarded."""

from collections.abc import Iterable, Mapping

from velproj.core.errors import StoreError
from velproj.engine.ledger import GroupLedger
from velproj.engine.stage import Stage
from velproj.settings.recorded import differences
from velproj.store.manifest import Manifest
from velproj.store.store import Store


def why_outdated(
    manifest: Manifest, ledger: GroupLedger, version: int, upstream: Mapping[str, GroupLedger]
) -> str | None:
    """Why a group must be computed afresh though its settings are the same, if it must."""
    group = ledger.group
    if manifest.arrays(group) and (stored := manifest.stage_version(group)) != version:
        return f"it was made by version {stored} of its stage, and this is version {version}"
    for name, other in upstream.items():
        if ledger.edition.upstream.get(name) != other.edition.stamp:
            is_new = name not in ledger.edition.upstream and ledger.edition.stamp is not None
            return f"it now reads /{name} too" if is_new else f"/{name}, which it reads, was computed afresh"
    for name in ledger.edition.upstream.keys() - upstream.keys():
        return f"it no longer reads /{name}"
    return ledger.edition.renewing


def groups_to_rebuild(store: Store, stages: Iterable[tuple[Stage, GroupLedger]], rebuild: bool) -> list[str]:
    """The groups that were made with other settings. Unless a rebuild was asked for, any results are kept."""
    manifest, changed, refusals = store.manifest, [], {}
    for stage, ledger in stages:
        group = stage.group
        if store.has(group) and manifest.stage_version(group) > stage.version and not rebuild:
            raise StoreError(
                f"{store.url}: /{group} was made by version {manifest.stage_version(group)} of its stage, "
                f"and this velproj has version {stage.version}. The store was left as it is. Upgrade "
                "velproj, or pass --rebuild to go back to the older method."
            )
        if group in manifest.settings and (
            found := list(differences(manifest.settings[group], stage.result_settings()))
        ):
            changed.append(group)
            if ledger.holds_results():
                refusals[group] = found
    if refusals and not rebuild:
        lines = dict.fromkeys(line for found in refusals.values() for line in found)
        raise StoreError(
            f"{store.url}: was made with other settings, and was left as it is: {'; '.join(lines)}. "
            f"Change them back, write to another url, or pass --rebuild to compute "
            f"{', '.join(f'/{group}' for group in refusals)} afresh."
        )
    return changed
