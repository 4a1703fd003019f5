"""Untidy labels on the rows outside a survey's subpopulation, whose clusters count all the same."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from ..case import Case
from ..finding import Finding
from ..labels import missing_labels, twin_labels
from ..labels.distinct import Labels


def check(case: Case) -> Iterator[Finding]:
    drawn = case.analysis.strata.n_drawn if case.design.clusters_drawn is None else {}
    samples = [case.data.whole_sample(d) for d, count in drawn.items() if count > case.source.count((d,))]
    columns = {str(name): own for sample in samples if sample is not None for name, own in sample.dropna().items()}
    for name, column in columns.items():
        whole = Labels(name, pd.Index(column.drop_duplicates().to_numpy()).infer_objects(), None, "cluster")
        for untidy in (missing_labels.check, twin_labels.check):
            for found in untidy(whole):
                # Only now are the fit's labels read again, which can cost a scan a pass.
                if any(own.name == name and not any(untidy(own)) for own in case.data.labels()):
                    yield replace(found, problem=f"On the whole sample, outside the fit too, {found.problem}")
