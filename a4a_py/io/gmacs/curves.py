"""GMACS's selectivity and retention types, as terms of a formula."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from a4a_py.data.size_tables import BOTH
from a4a_py.errors import DataError
from a4a_py.io.gmacs import versions
from a4a_py.io.gmacs.controls import GIVEN, ONE, ZERO, Curve
from a4a_py.io.gmacs.links import time_terms
from a4a_py.io.gmacs.settings import BETA, Setting
from a4a_py.io.gmacs.tokens import unsupported
from a4a_py.io.gmacs.translation import Translation, by_sex, call, plain_name, shared_blocks
from a4a_py.models.size.shapes import SHAPES

_SHAPES = {
    2: "logistic", 3: "logistic95", 4: "dome", 10: "logistic_top",
    13: "two_logistics", 14: "half_normal",
}  # fmt: skip


class Curves:
    """A curve has an `id`, so that every formula that uses it shares its parameters."""

    def __init__(self, translation: Translation) -> None:
        self.translation, self.data, self.control = (
            translation,
            translation.data,
            translation.control,
        )
        self._smoothed: set[str] = set()

    def source(self, what: str, k: int, s: int) -> tuple[int, int, Curve]:
        """The fleet and sex whose curve this one is, through mirrors and shared sexes."""
        curve = getattr(self.control, what)[s][k]
        if curve.kind < 0:
            if -curve.kind > k:
                unsupported(curve.place, f"a {what} that mirrors the same or a later fleet")
            return self.source(what, -curve.kind - 1, s)
        if not curve.own and curve.kind not in (ZERO, ONE, GIVEN):
            return self.source(what, k, 0)
        return k, s, curve

    def check_types(self) -> None:
        """Refuse a curve of 0 or 1 that the data deny, as when a file kept old types 5 and 6."""
        data, releases = self.data, self.translation.releases
        seen = [row for rows in data.catch for row in rows if row["value"]]
        seen += [row for rows in (data.abundance, *data.compositions) for row in rows]
        for fleet, sex, part in sorted({(r["fleet"], r["sex"], r.get("type", "")) for r in seen}):
            denied = {"selectivity": ZERO}
            if fleet in self.translation.fleets and part in ("retained", "discarded"):
                denied["retention"] = ZERO if part == "retained" else ONE
            sexes = [s for s, label in enumerate(data.sexes) if sex in (label, BOTH)]
            for what, kind in denied.items():
                curves = [self.source(what, data.fleets.index(fleet), s)[2] for s in sexes]
                if all(curve.kind == kind for curve in curves):
                    remedy = "Swap them, if the file was brought up to date without that."
                    if versions.SWAPPED_TYPES <= releases.last < versions.TREATMENTS:
                        remedy = 'If the file has the older meaning, give version="2.20.28".'
                    raise DataError(
                        f"{curves[0].place}: in GMACS {releases}, the {what} of {fleet} is "
                        f"{int(kind == ONE)}, which its data deny. Types 5 and 6 swapped at "
                        f"2.20.29: before, 5 was one and 6 was zero. {remedy}"
                    )

    def retains(self, k: int) -> list[bool]:
        """Which sexes a fleet keeps any of."""
        rows = enumerate(self.control.retention)
        return [
            bool(row[k].on) and self.source("retention", k, s)[2].kind != ZERO for s, row in rows
        ]

    def selectivity(self, k: int, *, retained: bool = False) -> list[str]:
        """The terms of a fleet's selectivity, times its enclosing gear's."""
        terms = []
        for s in range(len(self.data.sexes)):
            own, inner = self._terms("selectivity", k, s), k
            while (outer := self.control.within[inner] - 1) >= 0:
                extra = self._terms("selectivity", outer, s)
                if set(extra) & set(own):
                    unsupported(self.control.selectivity[s][k].place, "a gear within its own curve")
                own += extra
                if outer >= inner:  # GMACS has not yet enclosed a later gear in its own.
                    break
                inner = outer
            terms.append(own + self._terms("retention", k, s) if retained else own)
        return self._smooth_once(by_sex(terms, self.data.sexes))

    def retention(self, k: int) -> list[str]:
        """The terms of a fleet's retention, for the sexes that it keeps."""
        kept = [s for s, keeps in enumerate(self.retains(k)) if keeps]
        terms = [self._terms("retention", k, s) for s in kept]
        return self._smooth_once(by_sex(terms, tuple(self.data.sexes[s] for s in kept)))

    def _smooth_once(self, terms: list[str]) -> list[str]:
        """A curve that several formulas use is penalised in the first alone."""
        weight, done = self.control.penalty["selectivity smoothness"], []
        for term in terms:
            name = term.partition("id=")[2].partition(",")[0].rstrip(")")
            rough = weight and term.startswith(("free", "nodes")) and "below=" not in term
            if rough and name not in self._smoothed:
                self._smoothed.add(name)
                term = f"{term[:-1]}, smooth={weight:.12g})"
            done.append(term)
        return done

    def _terms(self, what: str, k: int, s: int) -> list[str]:
        k, s, curve = self.source(what, k, s)
        if curve.kind in (ZERO, ONE):
            return ["known(0)"] * (curve.kind == ZERO)
        if curve.table is not None:
            return [self._given(f"{what}_{k + 1}_{self.data.sexes[s]}", curve.table)]
        sizes, settings, kind, extra = self.data.sizes, curve.settings, curve.kind, curve.extra
        apart = len(self.data.sexes) > 1 and getattr(self.control, what)[1][k].own
        name = f"{plain_name(self.data.fleets[k])} {what}" + f" {self.data.sexes[s]}" * apart
        ref = sizes[curve.reference - 1] if curve.reference else None
        if extra < {1: 1, 9: 2, 12: 2}.get(kind, 0) or (kind == 8 and extra >= len(sizes)):
            unsupported(curve.place, f"{what} type {kind} with {extra} extra parameters")
        terms = []
        if curve.height:
            if kind not in (2, 3):
                unsupported(curve.place, f"an estimated maximum with {what} type {kind}")
            terms.append(self._term("height", name, ["height"], settings[2:]))
        classes = [f"{size:g}" for size in sizes]
        if kind in _SHAPES:
            parts = SHAPES[_SHAPES[kind]].names
            term = self._term(_SHAPES[kind], name, parts, settings[: len(parts)], ref=ref)
        elif kind in (0, 1):
            flat = sizes[extra - 1] if kind else None
            term = self._term(
                "free", name, classes[: len(settings)], settings, flat_from=flat, ref=ref
            )
        elif kind == 8:
            early = 0 < curve.reference <= extra
            if extra:
                limits = {"below": sizes[extra - 1], "ref": ref if early else None}
                terms.append(self._term("free", name, classes[:extra], settings[2:], **limits))
            limits = {"above": sizes[extra] if extra else None, "ref": None if early else ref}
            term = self._term("falling", name, SHAPES["falling"].names, settings[:2], **limits)
        else:
            term = self._spline(name, curve, ref)
        for k, setting in enumerate(settings):
            if setting.varies:
                if kind not in _SHAPES or k >= len(SHAPES[_SHAPES[kind]].names):
                    unsupported(
                        setting.place,
                        f"a link or random walk on this parameter of {what} type {kind}",
                    )
                part = SHAPES[_SHAPES[kind]].names[k]
                terms += time_terms(
                    self.translation,
                    setting.varies,
                    f"{name} {part}",
                    log=True,
                    on=f"{name}:{part}",
                )
        return [term, *terms]

    def _given(self, name: str, table: np.ndarray) -> str:
        years, sizes = np.arange(self.data.first, self.data.last + 2), self.data.sizes
        constant = not np.ptp(table, axis=0).any()
        self.translation.covariates[name] = (
            pd.Series(table[0], pd.Index(sizes, name="size"))
            if constant
            else pd.DataFrame(table, years, sizes)
        )
        return f"known({name})"

    def _spline(self, name: str, curve: Curve, ref: float | None) -> str:
        knots, values = curve.settings[: curve.extra], curve.settings[curve.extra :]
        for knot in knots:
            if knot.estimated or knot.blocks.spans:
                unsupported(knot.place, "a spline knot that is estimated or has blocks")
        if np.ptp(np.diff(self.data.breaks)) > 1e-9:
            unsupported(curve.place, "a spline over size classes of unequal width")
        at = " ".join(f"{knot.value:.10g}" for knot in knots)
        parts = [f"{float(word):g}" for word in at.split()]
        return self._term(
            "nodes", name, parts, values, at=at, flat=curve.kind == 12 or None, ref=ref
        )

    def _term(
        self,
        kind: str,
        name: str,
        parts: Sequence[str],
        settings: list[Setting],
        **arguments: object,
    ) -> str:
        translation, blocks = self.translation, shared_blocks(settings)
        varying = [part for part, s in zip(parts, settings, strict=True) if s.blocks.spans]
        for part, setting in zip(parts, settings, strict=True):
            for level, own in translation.levels(name, setting):
                if own.estimated and own.prior == BETA:
                    unsupported(own.place, "a beta prior on selectivity, which GMACS misplaces,")
                key = f"{level}:{part}"
                translation.place(f"exp({key})" if kind == "nodes" else key, own)
        vary = " ".join(varying) if 0 < len(varying) < len(settings) else None
        return call(kind, "size", by=translation.by_block(blocks), vary=vary, **arguments, id=name)
