"""Run some designs, put their lines into docs/images/coverage.csv, and draw that file.

python -m benchmarks.coverage [--replicates N] [--csv FILE] [NAME ...]
"""

import argparse
import importlib
import pkgutil
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import orthcli
from benchmarks.coverage import designs
from benchmarks.coverage.design import Design, Target
from benchmarks.coverage.plot import draw
from orthcli.config.document import Document
from orthcli.errors import EstimationError, InputError

CSV = Path(__file__).parents[2] / "docs" / "images" / "coverage.csv"
NOTHING = (np.nan, np.nan, np.nan)


def every_design() -> dict[str, list[Design]]:
    """Return the designs, by the heading of their part."""
    modules = (
        importlib.import_module(f"{designs.__name__}.{one.name}") for one in pkgutil.iter_modules(designs.__path__)
    )
    return {str(module.__doc__).splitlines()[0].rstrip("."): module.DESIGNS for module in modules}


def _line(result: orthcli.Result, target: Target) -> tuple[float, ...]:
    if ":" in target.line:
        table = result.coefficients.set_index(result.coefficients.block + ":" + result.coefficients.term)
    else:
        assert result.intracluster_correlation is not None
        table = result.intracluster_correlation.set_index("pair")
    return tuple(table.loc[target.line, ["estimate", "conf_low", "conf_high"]])


def _replicate(design: Design, clusters: int, number: int) -> Iterator[list[tuple[float, ...]]]:
    """Each analysis of one sample. A sample depends on the design's name and its own number alone."""
    data = design.draw(np.random.default_rng([zlib.crc32(design.name.encode()), clusters, number]), clusters)
    for changes in design.analyses.values():
        config = Document(design.config).replaced(changes.items(), "the analysis").content
        try:
            result = orthcli.fit(config, data, threads=1)
            yield [_line(result, target) for target in design.targets.values()]
        except (EstimationError, InputError):
            yield [NOTHING] * len(design.targets)


def measured(design: Design, replicates: int) -> Iterator[dict[str, Any]]:
    """Yield a design's lines. Percentages are of the samples that have both limits."""
    for clusters in design.clusters:
        found = np.array([list(_replicate(design, clusters, number)) for number in range(replicates)], float)
        for by_target, analysis in zip(found.transpose(1, 2, 3, 0), design.analyses, strict=True):
            for numbers, (label, target) in zip(by_target, design.targets.items(), strict=True):
                estimate, low, high = numbers[:, ~np.isnan(numbers).any(axis=0)]
                yield {
                    **{"design": design.name, "target": label, "analysis": analysis, "clusters": clusters},
                    "replicates": replicates,
                    "fitted": np.isfinite(numbers[0]).sum(),
                    "with_interval": len(low),
                    "coverage": 100 * np.mean((low <= target.value) & (target.value <= high)),
                    "too_low": 100 * np.mean(high < target.value),
                    "too_high": 100 * np.mean(low > target.value),
                    "median_width": np.median(high - low),
                    "true_value": target.value,
                    "mean_estimate": estimate.mean(),
                }


def main() -> None:
    """Run the designs that are named, or all of them."""
    parts = every_design()
    known = {design.name: design for part in parts.values() for design in part}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"some of {', '.join(known)}; or plot, to run none")
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--csv", type=Path, default=CSV)
    options = parser.parse_args()
    for name in [] if options.names == ["plot"] else options.names or known:
        lines = pd.DataFrame(measured(known[name], options.replicates))
        print(lines.to_string(index=False, float_format="{:.3g}".format), flush=True)
        if options.csv.exists():
            lines = pd.concat([pd.read_csv(options.csv).query("design != @name and design in @known"), lines])
        lines = lines.sort_values("design", key=lambda names: names.map(list(known).index), kind="stable")
        lines.to_csv(options.csv, index=False, float_format="%.4g", lineterminator="\n")
    draw(pd.read_csv(options.csv), parts).savefig(options.csv.with_suffix(".png"), dpi=130)


if __name__ == "__main__":
    main()
