"""Dates and times as a table spells them, and others spelt in the same way."""

import re
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import product
from typing import NamedTuple

import numpy as np

from .._types import Array

_DATES = [
    *(f"%Y{x}%m{x}%d" for x in "-/."),
    *(
        f"{first}{x}{second}{x}{year}"
        for year in ("%Y", "%y")
        for x in "/.-"
        for first, second in (("%d", "%m"), ("%m", "%d"))
    ),
    *(f"%d{x}{month}{x}{year}" for year in ("%Y", "%y") for x in " -" for month in ("%b", "%B")),
    *(f"{month} %d{x} %Y" for month in ("%b", "%B") for x in (",", "")),
    *("%Y-%m", "%Y/%m", "%m/%Y", "%b %Y", "%B %Y", "%b-%y", ""),
]
_CLOCK = re.compile(r"(.*?)(,? +|T|^)\d\d?:\d\d(:\d\d)?( ?[AP]M)?", re.I)
_TAIL = re.compile(r"(.*?:\d\d(?::\d\d)?)([.,]\d+)?( ?(?:Z|UTC|GMT|([-+])(\d\d):?(\d\d)?))?")
_SAMPLE = 200


class _Parts(NamedTuple):
    """A time's text, split into its body and what `strptime` cannot write back as it was.

    That is a fraction of a second, and a zone.
    """

    body: str
    fraction: str = ""
    zone: str = ""
    minutes_east: int = 0


def _parts(text: str) -> _Parts:
    if not (found := _TAIL.fullmatch(text)):
        return _Parts(text)
    body, fraction, zone, sign, hours, minutes = found.groups("")
    return _Parts(
        body, fraction, zone, int(f"{sign}1") * (60 * int(hours or 0) + int(minutes or 0))
    )


def _layouts(text: str) -> Iterator[str]:
    """The `strptime` layouts that this text fits."""
    clock = ""
    if found := _CLOCK.fullmatch(body := _parts(text).body):
        _, joint, seconds, noon = found.groups("")
        hours, half = ("%I", f"{noon[:-2]}%p") if noon else ("%H", "")
        clock = f"{joint}{hours}:%M{':%S' if seconds else ''}{half}"
    return (date + clock for date in _DATES if date + clock and _parse(body, [date + clock]))


def _parse(text: str, layouts: Sequence[str]) -> datetime | None:
    for layout in layouts:
        try:
            return datetime.strptime(text, layout)
        except ValueError:
            pass
    return None


def _values(texts: Sequence[str], layout: str) -> Array:
    """The texts as times in this layout, with NaT where one does not fit.

    Shorter forms fit too, since a spreadsheet leaves out seconds that are zero, and midnight.
    """
    shorter = layout.replace(":%S", ""), re.sub(r"(,? +|T)%[HI].*", "", layout)
    layouts = [*dict.fromkeys([layout, *shorter])]
    known = {}
    for text in {*texts}:
        body, fraction, _, minutes = _parts(text)
        microseconds = round(1e6 * float(f"0.{fraction[1:]}")) - 60 * 10**6 * minutes
        known[text] = np.datetime64(_parse(body, layouts), "us") + np.timedelta64(
            microseconds, "us"
        )
    return np.array([known[text] for text in texts])


class Times(NamedTuple):
    """A column's times, and how it spells them.

    `values` are in UTC if the texts have a zone, and NaT where a text is no time.
    """

    values: Array
    layout: str
    unpadded: str  # the letters of the fields that have no leading zero
    rival: str | None  # another layout that fits as well, and gives other times

    def spelt(self, time: np.datetime64, like: str) -> str:
        """The time in this layout, with the zone and the digits of the text `like`."""
        _, fraction, zone, minutes = _parts(like)
        local = (time + np.timedelta64(minutes, "m")).astype("M8[us]").item()
        digits = f"{local.microsecond:06}".ljust(len(fraction), "0")[: max(len(fraction) - 1, 0)]
        return _formatted(local, self.layout, self.unpadded) + fraction[:1] + digits + zone


def _formatted(time: datetime, layout: str, unpadded: str) -> str:
    for letter in unpadded:
        layout = layout.replace(f"%{letter}", str(int(time.strftime(f"%{letter}"))))
    return time.strftime(layout)


def _irregularity(values: Array) -> tuple[int, int]:
    """The number of texts that are no time, and the span of the others.

    A wrong order of day and month fails on some texts, or scatters the times.
    """
    valid = values[~np.isnat(values)]
    return len(values) - len(valid), int(np.ptp(valid).astype(np.int64))


def read_times(texts: Sequence[str]) -> Times | None:
    """The texts as times, in the layout that fits best; None unless most of them are times."""
    sample = [text for text in texts[:: len(texts) // _SAMPLE + 1] if re.search(r"\d", text)]
    layouts = dict.fromkeys(x for text in sample[:: len(sample) // 5 + 1] for x in _layouts(text))
    readings = {layout: _values(texts, layout) for layout in layouts}
    ranked = sorted(readings, key=lambda layout: (_irregularity(readings[layout]), -len(layout)))
    if not ranked:
        return None
    layout, values = ranked[0], readings[ranked[0]]
    if np.isnat(values).mean() > 0.5:
        return None
    rivals = (
        x
        for x in ranked
        if np.isnat(readings[x]).sum() == np.isnat(values).sum()
        and (readings[x] != values)[~np.isnat(values)].any()
    )
    pairs = [(body, time) for body, *_ in map(_parts, sample) if (time := _parse(body, [layout]))]
    choices = ["".join(letters) for letters in product(("", "dm"), ("", "HI"))] + ["d", "dHI"]
    unpadded = max(choices, key=lambda x: sum(_formatted(t, layout, x) == s for s, t in pairs))
    return Times(values, layout, unpadded, next(rivals, None))
