"""The reference levels that a stock's status is judged against."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from a4a_py.advice.arguments import amount, several
from a4a_py.advice.overfishing import OverfishingLimit, overfishing_limit
from a4a_py.advice.points import point_name, point_title
from a4a_py.advice.projection import forecast
from a4a_py.advice.reference import reference_points
from a4a_py.errors import OptionError
from a4a_py.fitting.jobs import quietly
from a4a_py.fitting.result import Fit

RULE = "ofl"
Options = dict[
    str, Any
]  # Keywords that are passed on, and checked by the function that takes them.
Level = float | str | None  # A number, the name of a reference point, or not given.


@dataclass(frozen=True)
class Yardstick:
    """A reference F, on the scale of `Fit.fbar`, and a reference SSB. `basis` says whence."""

    f: float
    ssb: float
    f_name: str
    ssb_name: str
    basis: str


def has_rule(fit: Fit) -> bool:
    """Whether the North Pacific crab rule is the stock's usual yardstick."""
    return fit.kind == "size"


def checked_reference(reference: object) -> str | None:
    if reference is None or (isinstance(reference, str) and reference.lower() == RULE):
        return reference and RULE
    no_targets = ("unfished", "status_quo", "crash")
    if not isinstance(reference, str) or point_name(reference) in no_targets:
        raise OptionError(
            f'reference= is "msy", "f0.1", "fmax", "ofl" or such as "spr35"; got {reference!r}.'
        )
    return point_name(reference)


def spr_ratios(reference: str | None, asked: object = None) -> list[float] | None:
    """The `spr=` that puts this point in the table of reference points, with those `asked` for."""
    own = [float(reference[3:]) / 100] if reference and "spr" in reference else []
    if asked is not None:
        return [*several(asked), *own]
    return sorted({0.35, *own}) if own else None


def rates_only(basis: Options) -> Options:
    """The assumptions less the choice of a stock-recruit curve, which the crab rule lacks."""
    return {key: value for key, value in basis.items() if key not in ("recruitment", "lag")}


def yardstick(
    fit: Fit,
    reference: str | None = None,
    fmsy: Level = None,
    btrigger: Level = None,
    *,
    limit: OverfishingLimit | None = None,
    **basis: Any,
) -> Yardstick:
    """By default the crab rule's proxies for a size fit, else MSY if it exists, else F35%.

    `fmsy` and `btrigger` take the place of the point's F and SSB.
    """
    fit.require_converged("Stock status")
    reference = checked_reference(reference)
    if isinstance(fmsy, str):
        with quietly():
            fmsy = float(forecast(fit, years=1, f=fmsy, **basis).table["f"].iloc[0])
    fmsy, btrigger = (
        None if value is None else amount(name, value, positive=True)
        for name, value in (("fmsy", fmsy), ("btrigger", btrigger))
    )
    rates = rates_only(basis)
    if fmsy and btrigger:
        f, ssb, f_name, ssb_name, text = fmsy, btrigger, "", "", ""
    elif reference == RULE or (reference is None and has_rule(fit)):
        limit = limit or overfishing_limit(fit, **rates)
        f, ssb, f_name, ssb_name = limit.f_proxy, limit.b_proxy, "FMSY proxy", "BMSY proxy"
        text = f"The proxies are those of Tier {limit.tier} of the North Pacific crab rule."
    else:
        f, ssb, f_name, ssb_name, text = _point(fit, reference, basis)
    if fmsy:
        f, f_name, text = fmsy, "FMSY", f"{text} FMSY is as given."
    if btrigger:
        ssb, ssb_name, text = btrigger, "Btrigger", f"{text} Btrigger is as given."
    # A reference F is the directed fleets' alone, and Fbar counts every fleet.
    with quietly():
        total = float(forecast(fit, years=1, f=f, max_f=max(f, 1.0), **basis).fbar.iloc[0])
    if not math.isclose(total, f, rel_tol=1e-9):
        text += (
            f" The reference F is {f:.3g} for the directed fleets, and {total:.3g} with bycatch."
        )
        f = total
    return Yardstick(f, ssb, f_name, ssb_name, text.strip())


def _point(fit: Fit, name: str | None, basis: Options) -> tuple[float, float, str, str, str]:
    points = reference_points(fit, spr=spr_ratios(name), intervals=False, **basis)
    usable = points[(points["f"] > 0) & (points["ssb"] > 0)]
    chosen = name or ("msy" if "msy" in usable.index else "spr35")
    if chosen not in usable.index:
        raise OptionError(
            f"This stock has no equilibrium at {point_title(chosen)}. {points['note'][chosen]} "
            "Choose another reference=, or give fmsy= and btrigger=."
        )
    title = point_title(chosen)
    text = f"The reference point is the equilibrium at {title}, worked out from this fit. "
    if name is None and chosen != "msy":
        text = (
            f"The fit gives no MSY, so the equilibrium at {title} stands in for it. That is a "
            "default, and not an agreed reference point. "
        )
    text += f"{points.attrs['basis']} {points['note'][chosen]}".strip()
    return points["f"][chosen], points["ssb"][chosen], title, f"B{title[1:]}", text
