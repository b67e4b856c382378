"""The clusters of an index as one HTML page, to review in a browser."""

from pathlib import Path

from dedup.parallel import Crew
from dedup.report import listing, overview, page, survey
from dedup.report.target import check_page, write_page
from dedup.results import Reported
from dedup.settings import ClusterRule
from dedup.store.snapshot import Snapshot

__all__ = ["check_page", "write_report"]


def write_report(
    snapshot: Snapshot, base: Path, path: str, rule: ClusterRule, crew: Crew
) -> Reported:
    check_page(path, (base / source.name for source in snapshot.sources()))
    found = survey.survey(snapshot, rule, crew)
    listed = listing.listing(snapshot, found, rule)
    top = overview.overview(snapshot, found, rule, listed)
    write_page(path, page.render("clusters", listed, top))
    return Reported(found.documents, found.duplicates, found.clusters, len(listed["clusters"]))
