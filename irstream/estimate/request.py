"""What the user asked for, checked against the rows before any is read."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from typing import Any

from irstream.arrays import Floats
from irstream.errors import InputError
from irstream.estimate.sample import Sample
from irstream.estimate.settings import Settings
from irstream.model.baseline import Baseline, renamed, restrict
from irstream.model.covariance import checked_covariance
from irstream.model.matching import match
from irstream.model.roles import checked_roles, roles_by_column
from irstream.storage import StorageOptions
from irstream.table.columns import match_columns
from irstream.table.options import ReadOptions
from irstream.table.rows import Rows
from irstream.text.wording import quoted


@dataclass(frozen=True, eq=False)
class Request:
    """The settings, and what is known of the good rows. After `bind`, that is in the order of `columns`."""

    settings: Settings
    covariance: Any = None
    baseline: Baseline | None = None
    columns: tuple[str, ...] = ()
    unmatched: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        covariance: Any = None,
        baseline: Any = None,
        two_sided: bool | None = None,
        storage_options: StorageOptions = None,
        roles: Any = None,
        **settings: Any,
    ) -> Request:
        """Check the arguments of `robust_mean` that do not depend on the data."""
        if covariance is not None and baseline is not None:
            raise InputError(
                "Both covariance and baseline were given. A baseline holds a covariance: give one."
            )
        isotropic = isinstance(covariance, str)
        if isotropic and covariance != "isotropic":
            raise InputError(f'covariance must be a matrix, "isotropic" or None; got {covariance!r}.')
        known = not isotropic and (covariance is not None or baseline is not None)
        if two_sided and not known:
            raise InputError(
                "two_sided=True needs a covariance to match. Give a baseline or a covariance matrix."
            )
        checked = Settings(
            isotropic=isotropic,
            roles=checked_roles(roles),
            two_sided=known if two_sided is None else two_sided,
            **settings,
        )
        loaded = None if baseline is None else as_baseline(baseline, storage_options)
        return cls(checked, None if isotropic else covariance, loaded)

    def bind(self, rows: Rows) -> tuple[Request, Rows]:
        """This request for these rows, and the rows without columns that a baseline does not know."""
        return self.with_roles_of(rows)._bind(rows)

    def with_roles_of(self, rows: Rows) -> Request:
        """This request, with the user's roles under the rows' own spelling of their columns."""
        roles = roles_by_column(self.settings.roles, [*rows.columns, *rows.left_out, *rows.excluded])
        return replace(self, settings=replace(self.settings, roles=roles))

    def _bind(self, rows: Rows) -> tuple[Request, Rows]:
        if self.baseline is None:
            matrix = _in_order(self.covariance, rows)
            if matrix is not None:
                matrix = checked_covariance(matrix, len(rows.columns))
            return replace(self, covariance=matrix, columns=rows.columns), rows
        matching = match(self.baseline.columns, self.baseline.named, rows)
        if matching.lost:
            raise InputError(
                f"The baseline is for other columns: {rows.name} has {quoted(rows.columns)}, and "
                f"lacks {quoted(matching.lost)}. Use the baseline of this table, or fit a new one."
            )
        baseline, matched = matching.shared(self.baseline, rows)
        baseline, extra = renamed(baseline, matched.columns, baseline.named), tuple(matching.new)
        request = Request(self.settings, baseline.covariance, baseline, matched.columns)
        if not extra:
            return request, matched
        if not rows.named:  # positions are no names, so they match only if the others prove to be empty
            return replace(request, unmatched=extra), rows
        left_out = {**rows.left_out, **dict.fromkeys(extra, "not in the baseline")}
        warning = f"Left out, not being in the baseline: {quoted(extra)}."
        return request, replace(matched, left_out=left_out, warnings=(*rows.warnings, warning))

    def for_group(self, name: str, rows: Rows) -> tuple[Request, Rows]:
        """This bound request for one group of its rows. A group that is not in the baseline gets none."""
        if self.baseline is None or self.baseline.by is None:
            return self, rows
        own = self.baseline.groups.get(name)
        settings = self.settings if own else replace(self.settings, two_sided=False)
        return Request(settings, baseline=own), replace(rows, named=True)

    def grouping(self, options: ReadOptions) -> ReadOptions:
        """The reading options, with the `by` column of a grouped baseline."""
        fitted = self.baseline.by if self.baseline else None
        if fitted is not None and options.by is not None and match_columns([options.by], [fitted]) != [0]:
            raise InputError(
                f"The baseline's groups are those of {fitted!r}, not of {options.by!r}. "
                f"Leave out --by, or make a baseline with --by {options.by}."
            )
        return options if fitted is None else replace(options, by=fitted)

    def known_for(self, sample: Sample) -> tuple[Floats | None, Baseline | None]:
        """The covariance and the baseline of the columns that the sample has kept."""
        if self.covariance is None or sample.columns == self.columns:
            return self.covariance, self.baseline
        if set(self.unmatched) & set(sample.columns):
            raise InputError(
                f"The baseline is for other columns: it has {len(self.columns)}, and the data have "
                f"{len(sample.columns)}, with no names to match. Use this table's baseline, or --columns."
            )
        index = {name: position for position, name in enumerate(self.columns)}
        kept = [index[name] for name in sample.columns]
        return self.covariance[kept][:, kept], self.baseline and restrict(self.baseline, kept)


def ungrouped(**reading: Any) -> ReadOptions:
    """Reading options for a function that gives one answer for the whole table."""
    options = ReadOptions(**reading)
    if options.by is not None:
        raise InputError("This gives one result for all rows. For a mean of each group, use robust_mean_by.")
    return options


def _in_order(covariance: Any, rows: Rows) -> Any:
    """A data frame's matrix, by the names of the rows' columns. Any other is taken as it stands."""
    if not (hasattr(covariance, "iloc") and covariance.ndim == 2 and rows.named):
        return covariance
    places = [match_columns(rows.columns, list(map(str, labels))) for labels in covariance.axes]
    if None not in places[0] + places[1]:
        return covariance.iloc[places[0], places[1]]
    if any(isinstance(label, str) for label in covariance.columns):
        raise InputError(
            f"covariance is not labelled with {quoted(rows.columns)} along both axes. "
            "Give the matrix of these columns, or a plain array in their order."
        )
    return covariance


def as_baseline(baseline: Any, storage_options: StorageOptions = None) -> Baseline:
    """A baseline, from itself or from the path or URL of its file."""
    if isinstance(baseline, Baseline):
        return baseline
    if not isinstance(baseline, str | os.PathLike):
        raise InputError(
            f"baseline must be a Baseline or the path of one, not {type(baseline).__name__}. "
            "Make one from trusted rows with fit_baseline."
        )
    return Baseline.load(baseline, storage_options)
