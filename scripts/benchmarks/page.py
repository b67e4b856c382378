"""Turns the stored results into the tables and the chart of docs/benchmarks.md."""

import operator
import re
from collections.abc import Iterable, Iterator
from math import isnan, nan, sqrt
from pathlib import Path

from .running import Results
from .sections import CHARACTER_CASES, SAMPLE, WHOLE, WORKER_CASES

RACES = {SAMPLE: 4, WHOLE: 7, "docs.jsonl": 2, "docs": 2}
BOUNDS = {"at least": operator.ge, "at most": operator.le, "under": operator.lt}


def table(header: str, rows: Iterable[Iterable]) -> str:
    lines = [f"| {' | '.join(map(cell, row))} |" for row in rows]
    rule = "|---" * (header.count("|") + 1) + "|"
    return "\n".join([f"| {header} |", rule, *lines]) if lines else "Not measured."


def cell(value: object) -> str:
    if isinstance(value, float):
        return "" if isnan(value) else f"{value:,.{2 if value < 10 else 1 if value < 100 else 0}f}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def duration(row: dict) -> str:
    seconds = cell(row["seconds"])
    return f"{row['failure']} after {seconds}" if "failure" in row else seconds


def figures(results: Results) -> Iterator[tuple[str, float, str, float]]:
    """Each target: its name, its figure (NaN unless all its parts finished) and its bound."""

    def get(section: str, name: str, field: str = "seconds") -> float:
        row = results.of(section).get(name, {})
        return nan if "failure" in row else row.get(field, nan)

    def per_document(section: str, name: str) -> float:
        return get(section, name) / get(section, name, "documents")

    for workload, factor in RACES.items():
        # A peer that was stopped would have taken longer still, so the ratio is a lower bound.
        peers = [
            row["seconds"]
            for tool, row in results.of(workload).items()
            if tool != "dedup" and row.get("failure") in (None, "timed out")
        ]
        ratio = min(peers, default=nan) / get(workload, "dedup")
        yield f"`scan {workload}`: speed over the fastest peer's", ratio, "at least", factor
    yield f"`scan {WHOLE}`: peak GB", get(WHOLE, "dedup", "peak_gb"), "under", 1.5
    for case in CHARACTER_CASES:
        yield f"{case}: speed over gaoya's", get(case, "gaoya") / get(case, "dedup"), "at least", 1
    share = get("size", WHOLE, "bytes") / get("size", WHOLE, "input")
    yield f"Index size over that of `{WHOLE}`", share, "at most", 0.6
    small, large, peer = (
        get("query", "in turn", f"{name}_ms") for name in ("small", "large", "datasketch")
    )
    yield "Warm query: time over datasketch's", small / peer, "at most", 3
    yield "Warm query: time at 1.6 million over that at 200,000", large / small, "at most", 2
    start = get("startup", "query") / get("startup", "imports")
    yield "`dedup query`: time over that of the bare imports", start, "at most", 1.5
    heavy = get("startup", "help", "heavy_modules")
    yield "`--help`: how many of NumPy and SQLAlchemy it loads", heavy, "at most", 0
    for case in WORKER_CASES:
        gain = get("workers", f"{case}, 1") / get("workers", f"{case}, 2")
        yield f"{case}: speed of 2 workers over that of 1", gain, "at least", 1.5
    growth = get("adds", "dedup", "last_ms") / get("adds", "dedup", "first_ms")
    yield "Single `add`: time of the last tenth over the first", growth, "at most", 1.2
    after = get("adds", "dedup", "single_query_ms") / get("adds", "dedup", "bulk_query_ms")
    yield "Query time after single adds over that after a bulk build", after, "at most", 2
    for base, key in (("a fourteenth", ("full", "pilot")), (f"`{WHOLE}`", ("size", WHOLE))):
        ratio = per_document("full", "index") / per_document(*key)
        yield f"Full scale: time per document over that of {base}", ratio, "at most", 1.5
    yield "Full scale: peak GB of indexing", get("full", "index", "peak_gb"), "under", 2
    yield "Full scale: peak GB of clustering", get("full", "clusters", "peak_gb"), "under", 4
    for similarity, planted, found in results.of("full").get("planted", {}).get("planted", ()):
        if similarity == 0.7:
            # The promise is a chance, so three standard deviations of the count are allowed.
            allowed = int(planted / 1000 + 3 * sqrt(planted / 1000))
            yield "Full scale: pairs missed at the threshold", planted - found, "at most", allowed


def targets(results: Results) -> str:
    rows = (
        (name, figure, f"{bound} {limit}", "yes" if BOUNDS[bound](figure, limit) else "**no**")
        for name, figure, bound, limit in figures(results)
        if not isnan(figure)
    )
    return table("What | Measured | Target | Met", rows)


def tables(results: Results) -> dict[str, str]:
    of = results.of
    scores, full = of("accuracy"), of("full")
    true = max((row["true"] for row in scores.values()), default=nan)
    planted = full.get("planted", {})
    hardware = "{processor}, {cores} cores, {memory_gb} GB; Linux, Python {python}, dedup {dedup}."

    def field(section: str, name: str, key: str) -> float:
        return of(section).get(name, {}).get(key, nan)

    latencies = [
        (f"Warm query, `{SAMPLE}`", field("query", "in turn", "small_ms")),
        (f"Warm query, `{WHOLE}`", field("query", "in turn", "large_ms")),
        ("Warm query, full scale", field("full", "query", "query_ms")),
        (f"datasketch's query, `{SAMPLE}`", field("query", "in turn", "datasketch_ms")),
        ("`dedup query` as a process", 1000 * field("startup", "query", "seconds")),
        ("Python with the bare imports", 1000 * field("startup", "imports", "seconds")),
        ("Single `add`, mean of the first tenth", field("adds", "dedup", "first_ms")),
        ("Single `add`, mean of the last tenth", field("adds", "dedup", "last_ms")),
    ]
    builds = {f"`index {name}`": row for name, row in of("size").items()}
    steps = {"pilot": "`index -`, a fourteenth", "index": "`index -`", "clusters": "`clusters`"}
    builds |= {f"Generated: {steps[name]}": row for name, row in full.items() if name in steps}
    return {
        "hardware": hardware.format(**of("machine")["this"]) if of("machine") else "Not measured.",
        "targets": targets(results),
        "accuracy": table(
            f"Tool | Missed, of {cell(true)} true pairs | False",
            sorted(
                ((t, row["missed"], row["false"]) for t, row in scores.items()),
                key=operator.itemgetter(1),
            ),
        ),
        "scans": table(
            "Workload | Tool | Seconds | Peak GB | Rounds",
            (
                (
                    f"`{case}`" if case in RACES else case,
                    tool,
                    duration(r),
                    r["peak_gb"],
                    r["rounds"],
                )
                for case in (*RACES, *CHARACTER_CASES)
                for tool, r in sorted(of(case).items(), key=lambda each: each[1]["seconds"])
            ),
        ),
        "latency": table("Call | Milliseconds", (row for row in latencies if not isnan(row[1]))),
        "stages": table(
            "Seconds | Imports | Reading and storing | Clustering | Output and the rest",
            (
                (
                    f"`{name}`",
                    *(row.get(x, nan) for x in ("imports", "storing", "clustering", "output")),
                )
                for name, row in of("stages").items()
            ),
        ),
        "scale": table(
            "Step | Documents | Seconds | Peak GB | Index GB",
            (
                (
                    name,
                    r.get("documents", nan),
                    duration(r),
                    r["peak_gb"],
                    r.get("bytes", nan) / 1e9,
                )
                for name, r in builds.items()
            ),
        ),
        "planted": table(
            "Similarity | Pairs planted | Found",
            [
                *((f"{share:.3f}", *counts) for share, *counts in planted.get("planted", ())),
                *([("Any other pair", 0, planted["false"])] if planted else []),
            ],
        ),
    }


def chart(results: Results, path: Path) -> None:
    from matplotlib.figure import Figure

    races = {name: results.of(name) for name in RACES if results.of(name)}
    if not races:
        return
    figure = Figure(figsize=(8, 0.4 + 1.9 * len(races)), layout="constrained")
    panels = figure.subplots(len(races), squeeze=False)[:, 0]
    for axes, (workload, rows) in zip(panels, races.items(), strict=True):
        tools = sorted(rows, key=lambda tool: ("failure" in rows[tool], rows[tool]["seconds"]))
        bars = axes.barh(
            tools,
            [rows[tool]["seconds"] for tool in tools],
            color=["#1f6feb" if tool == "dedup" else "#aab2bd" for tool in tools],
        )
        axes.bar_label(bars, [f"{duration(rows[tool])} s" for tool in tools], padding=4)
        axes.set_title(workload, loc="left", fontweight="bold")
        axes.set(xticks=[], ylim=(len(tools) - 0.4, -0.6))
        axes.margins(x=0.3)
        axes.spines[["top", "right", "bottom"]].set_visible(False)
    figure.suptitle("Time to find the near-duplicates, as a whole process (shorter is better)")
    figure.savefig(path, dpi=130)


def rewrite(results: Results, docs: Path) -> None:
    page = docs / "benchmarks.md"
    text = page.read_text(encoding="utf-8")
    for name, body in tables(results).items():
        place = re.search(f"<!-- {name} -->\n(.*?)<!-- /{name} -->", text, re.DOTALL)
        if not place:
            raise SystemExit(f"{page} needs the marks <!-- {name} --> and <!-- /{name} -->.")
        text = f"{text[: place.start(1)]}\n{body}\n\n{text[place.end(1) :]}"
    page.write_text(text, encoding="utf-8")
    chart(results, docs / "images" / "benchmark.png")
