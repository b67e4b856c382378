"""The clusters of an index as one HTML page, to review in a browser."""

from dedup.parallel import Crew
from dedup.report import listing, overview, page, survey
from dedup.report.target import write_page
from dedup.results import Reported
from dedup.settings import ClusterRule
from dedup.store.snapshot import Snapshot

__all__ = ["write_report"]


def write_report(snapshot: Snapshot, path: str, rule: ClusterRule, crew: Crew) -> Reported:
    found = survey.survey(snapshot, rule, crew)
    listed = listing.listing(snapshot, found, rule)
    top = overview.overview(snapshot, found, rule, listed)
    write_page(path, page.render("clusters", listed, top))
    return Reported(found.documents, found.duplicates, found.clusters, len(listed["clusters"]))
