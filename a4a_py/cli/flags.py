"""The flags that several commands share, and the small languages in which they are typed."""

import functools
import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, TypeAlias

import typer
from typer.models import OptionInfo

from a4a_py.errors import OptionError

Options: TypeAlias = dict[str, object]
Text: TypeAlias = str | None
Texts: TypeAlias = list[str] | None

_SPAN = "3, 2015-2020 or 2015,2018"
_YEARS = ("recruitment_years", "biology_years", "discard_years", "f_years")


def option(text: str, metavar: str | None = None) -> OptionInfo:
    """A flag with this help."""
    return typer.Option(help=text, metavar=metavar)


def with_flag_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command with a flag for each field of each parameter that is a group below."""
    own = inspect.signature(command, eval_str=True).parameters
    groups = {n: each.annotation for n, each in own.items() if each.annotation in (Source, Basis)}

    @functools.wraps(command)
    def run(**given: object) -> None:
        for name, group in groups.items():
            given[name] = group(**{field.name: given.pop(field.name) for field in fields(group)})
        command(**given)

    flat = [each for name, each in own.items() if name not in groups]
    for group in groups.values():
        flat += inspect.signature(group).parameters.values()
    flat = [each.replace(kind=each.KEYWORD_ONLY) for each in flat]
    run.__dict__["__signature__"] = inspect.Signature(flat)
    run.__annotations__ = {each.name: each.annotation for each in flat}
    return run


@dataclass(frozen=True)
class Source:
    """How to come by a fit: what to read from the data, the model, and whether to accept it."""

    model: Annotated[
        Path | None, option("A TOML file of formulas and options. Flags go over it.")
    ] = None
    sam: Annotated[bool, typer.Option("--sam", help="Use the folder's model.cfg, from SAM.")] = (
        False
    )
    indices: Annotated[Path | None, option("The indices, if kept elsewhere.")] = None
    select: Annotated[
        Texts, option("The stock, or the indices, in an R file. Give it twice for both.", "NAME")
    ] = None
    ages: Annotated[
        Text, option("The ages to keep. 1-8+ adds older ones into a plus group.", "1-8")
    ] = None
    fbar: Annotated[Text, option("The ages of Fbar.", "2-6")] = None
    plusgroup: Annotated[bool | None, option("Whether the oldest age is a plus group.")] = None
    timing: Annotated[
        Texts, option("The fraction of the year gone at a survey, or at all.", "[NAME=]0.5")
    ] = None
    kind: Annotated[
        Texts,
        option(
            "A series' kind: ssb, ssb_at_spawning, biomass, fishable_biomass or total_numbers.",
            "[NAME=]KIND",
        ),
    ] = None
    cap_proportions: Annotated[
        bool, typer.Option("--cap-proportions", help="Read a maturity such as 1.03 as 1.")
    ] = False
    keep_years: Annotated[Text, option("The years to keep.", "1990-2020")] = None
    survey: Annotated[Texts, option("A survey to keep. By default all.", "NAME")] = None
    survey_ages: Annotated[Texts, option("A survey's ages to keep.", "NAME=1-5[+]")] = None
    survey_years: Annotated[Texts, option("A survey's years to keep.", "NAME=1990-2020")] = None
    blank: Annotated[Texts, option("Cells to make missing.", "FLEET:YEARS[:AGES]")] = None
    correct_sums: Annotated[
        Text, option('Scale the catch to the totals in a file, or to an FLStock\'s "own".', "FILE")
    ] = None
    replace_zeros: Annotated[
        float | None, option("Make zeros this share of their fleet's smallest value.", "0.5")
    ] = None
    merge_fleets: Annotated[
        bool, typer.Option("--merge-fleets", help="Add the catch fleets up into one.")
    ] = False
    growth: Annotated[
        Texts,
        option(
            'To slice lengths, or for M: a curve, or from aged fish "fit" or "key".',
            "[SEX:]linf=58,k=0.1,t0=0",
        ),
    ] = None
    weight: Annotated[Text, option("Weight at length, as a x length^b.", "A,B")] = None
    mat: Annotated[Text, option("Maturity at each age, between commas.", "LIST")] = None
    natural_mortality: Annotated[
        Text, option("M: a number, one for each age, or a relation such as gislason.", "M")
    ] = None
    accept: Annotated[
        bool,
        typer.Option(
            "--accept",
            help="Use a fit that is stationary but judged not converged. Every table says so.",
        ),
    ] = False

    def reading(self) -> Options:
        """The keywords of the readers that the flags set."""
        totals = self.correct_sums or None
        return stated(
            select=self.select or None,
            ages=_ages("--ages", self.ages),
            fbar=_ages("--fbar", self.fbar),
            plusgroup=self.plusgroup,
            timing=_one_or_each("--timing", self.timing),
            kind=_one_or_each("--kind", self.kind),
            cap_proportions=self.cap_proportions or None,
            sam=self.sam or None,
            keep_years=self.keep_years,
            surveys=self.survey or None,
            survey_ages=pairs("--survey-ages", self.survey_ages),
            survey_years=pairs("--survey-years", self.survey_years),
            blank=self.blank or None,
            correct_sums=totals and (totals == "own" or str(Path(totals).resolve())),
            replace_zeros=self.replace_zeros,
            merge_fleets=self.merge_fleets or None,
            growth=_growth(self.growth),
            weight=_numbers(self.weight),
            mat=_numbers(self.mat),
            natural_mortality=_numbers(self.natural_mortality),
        )


@dataclass(frozen=True)
class Basis:
    """The assumptions of the advice and the rows of its table, for `advice` and `report` alike."""

    recruitment: Annotated[Text, option("bevholt, ricker, hockey, geomean, mean or a number.")] = (
        None
    )
    recruitment_years: Annotated[Text, option(f"Its years: {_SPAN}.", "YEARS")] = None
    recruits: Annotated[Texts, option("One year's recruits.", "YEAR=NUMBER")] = None
    biology_years: Annotated[Text, option(f"Years to average: {_SPAN}.", "YEARS")] = None
    discard_years: Annotated[Text, option(f"Those of the discarded share: {_SPAN}.", "YEARS")] = (
        None
    )
    f_years: Annotated[Text, option(f"Years of status quo F: {_SPAN}.", "YEARS")] = None
    share: Annotated[
        Texts, option("A crab fleet's share of F. Give it for each.", "FLEET=SHARE")
    ] = None
    spr: Annotated[list[float] | None, option("A spawning potential ratio, as 0.35.")] = None
    interim: Annotated[
        Text,
        option('The interim year: "none", or such as f=0.3 or multiplier=1,max_catch=1200.'),
    ] = None
    fmsy: Annotated[Text, option("The agreed FMSY: a number or a point's name.")] = None
    btrigger: Annotated[float | None, option("The agreed MSY Btrigger.")] = None
    f: Annotated[Texts, option("An F to add to the catch options.", "[LABEL=]F")] = None
    ssb: Annotated[Texts, option("An SSB target to add to them.", "[LABEL=]SSB")] = None
    catch: Annotated[Texts, option("A catch to add to them.", "[LABEL=]CATCH")] = None
    previous_catch: Annotated[float | None, option("What the change in catch refers to.")] = None

    def options(self) -> Options:
        """The keywords of `catch_options` that the flags set."""
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        given |= {name: number_or_word(given[name]) for name in ("recruitment", "fmsy")}
        given |= {name: _rows(f"--{name}", given[name]) for name in ("f", "ssb", "catch")}
        given["recruits"] = pairs("--recruits", self.recruits)
        given["shares"] = pairs("--share", given.pop("share"))
        return advice_options(stated(**given | {"spr": self.spr or None}))


def advice_options(given: Mapping[str, object]) -> Options:
    """Keywords of `catch_options`, from the text that flags and a model file have for some."""
    options = dict(given)
    for name, value in given.items():
        if name in _YEARS and isinstance(value, str) and "," not in value:
            options[name] = _years(f"--{name.replace('_', '-')}", value)
        elif name == "interim" and isinstance(value, str):
            options[name] = value != "none" and pairs("--interim", value.split(","))
        elif name == "recruits" and isinstance(value, dict):
            options[name] = {int(y) if y.isdecimal() else y: n for y, n in value.items()}
    return options


def stated(**options: object) -> Options:
    """The options that are not None."""
    return {name: value for name, value in options.items() if value is not None}


def number_or_word(text: Text) -> float | Text:
    """A number if the text is one."""
    try:
        return float(text or "")
    except ValueError:
        return text


def pairs(flag: str, texts: Texts) -> Options | None:
    """Texts of the form NAME=VALUE as a dict."""
    named: Options = {}
    for text in texts or ():
        name, equals, value = text.rpartition("=")
        if not equals:
            raise OptionError(f"{flag} takes NAME=VALUE, and got {text!r}.")
        named[name.strip()] = number_or_word(value.strip())
    return named or None


def _numbers(text: Text) -> object:
    """A word or a number, or a list if there are commas."""
    return [*map(number_or_word, text.split(","))] if text and "," in text else number_or_word(text)


def _growth(texts: Texts) -> object:
    if not texts or "=" not in texts[0]:
        return texts[0] if texts else None
    parts = (text.rpartition(":") for text in texts)
    curves = {sex: pairs("--growth", curve.split(",")) for sex, _, curve in parts}
    if "" in curves and len(texts) > 1:
        raise OptionError("Give --growth once, or once for each sex, as F:linf=58,k=0.1.")
    return curves.get("", curves)


def _rows(flag: str, texts: Texts) -> object:
    """Values as a list, or as a dict if they have names."""
    if not texts or any("=" in text for text in texts):
        return pairs(flag, texts)
    return [number_or_word(text) for text in texts]


def _one_or_each(flag: str, texts: Texts) -> object:
    if texts and len(texts) == 1 and "=" not in texts[0]:
        return number_or_word(texts[0])
    return pairs(flag, texts)


def _years(flag: str, text: str) -> int | tuple[int, ...]:
    try:
        ends = tuple(int(part) for part in text.split("-"))
    except ValueError:
        raise OptionError(f"{flag} takes {_SPAN}, and got {text!r}.") from None
    return ends if len(ends) > 1 else ends[0]


def _ages(flag: str, text: Text) -> tuple[int, int] | str | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"\s*(\d+)\s*[-:,]\s*(\d+)(\+?)\s*", text)):
        raise OptionError(f"{flag} takes two ages, as in 2-6, and got {text!r}.")
    return text if match[3] else (int(match[1]), int(match[2]))
