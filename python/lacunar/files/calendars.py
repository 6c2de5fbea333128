"""Dates and durations as Stata, SPSS and SAS store them: numbers, whose format says what they count."""

import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lacunar.files.codebook import Package
from lacunar.native import Array

_EPOCHS = {"Stata": "1960-01-01", "SAS": "1960-01-01", "SPSS": "1582-10-14"}
_MICROSECONDS = {"millisecond": 1e3, "second": 1e6, "day": 864e8}
_MONTHS = {"month": 1, "quarter": 3, "half-year": 6}
_STATA_UNITS = {
    "c": "millisecond",
    "C": "millisecond",
    "d": "day",
    "w": "week",
    "m": "month",
    "q": "quarter",
    "h": "half-year",
}
_SPSS_DATES = re.compile(r"([AEJS]?DATE|QYR|MOYR|WKYR|DATETIME|YMDHMS)[\d.]*")
_SPSS_DURATIONS = re.compile(r"[DM]?TIME[\d.]*")
_SAS_MOMENTS = re.compile(
    r"(DATETIME|DATEAMPM|MDYAMPM|DT[A-Z]+|NLDATM[A-Z]*|EURDFDT|(E|B|IS)8601D[NTZX])[\d.]*"
)
_SAS_DURATIONS = re.compile(r"(TIME|TIMEAMPM|TOD|HHMM|MMSS|HOUR|NLTIME|(E|B|IS)8601(TM|TZ|LZ))[\d.]*")
_SAS_DAYS = re.compile(
    r"(DATE|DAY|DOWNAME|JULDAY|JULIAN|MONNAME|MONTH|MONYY|QTRR?|YEAR|YYMON|WEEK(DAT[EX]|DAY|[UVW])|WORDDAT[EX]"
    r"|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|NLDATE[A-Z]*|EURDF[A-Z]+|(E|B|IS)8601DA)[\d.]*"
)
# The first days after each leap second, which Stata's %tC counts.
_LEAPS = np.array(
    [f"{year}-01" for year in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)]
    + [f"{year}-07" for year in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)],
    dtype="datetime64[us]",
)
_LEAPS.sort()
_SECOND = np.timedelta64(1, "s")
# About 10,000 years. Beyond that a number is no date.
_FURTHEST = 3.2e17


class Calendar(NamedTuple):
    package: Package
    # What the numbers count.
    unit: str
    is_duration: bool = False
    counts_leaps: bool = False

    @classmethod
    def of(cls, package: Package | None, form: str | None) -> "Calendar | None":
        """Returns the calendar that a display format implies, or `None` if it is no date or time."""
        form = form or ""
        if package == "Stata" and (match := re.fullmatch(r"%-?(?:t([cCdwmqh])|d)(.*)", form)):
            unit = _STATA_UNITS[match[1] or "d"]
            shows_only_time = bool(match[2]) and not re.search(
                r"CC|YY|yy|NN|nn|DD|dd|[Mm]on|JJJ|jjj", match[2]
            )
            return cls(package, unit, unit == "millisecond" and shows_only_time, match[1] == "C")
        if package == "SPSS" and (_SPSS_DATES.fullmatch(form) or _SPSS_DURATIONS.fullmatch(form)):
            return cls(package, "second", not _SPSS_DATES.fullmatch(form))
        if package == "SAS":
            for pattern, unit in ((_SAS_MOMENTS, "second"), (_SAS_DURATIONS, "second"), (_SAS_DAYS, "day")):
                if pattern.fullmatch(form.upper()):
                    return cls(package, unit, pattern is _SAS_DURATIONS)
        return None

    @property
    def _epoch(self) -> np.datetime64:
        return np.datetime64(_EPOCHS[self.package], "us")

    def can_read(self, numbers: Array) -> bool:
        """Whether all of these lie within the years that a date can have."""
        size = _MICROSECONDS.get(self.unit) or 864e8 * (7 if self.unit == "week" else 31 * _MONTHS[self.unit])
        return not (np.abs(numbers) * size > _FURTHEST).any()

    def read(self, numbers: Array) -> NDArray[Any]:
        """Converts numbers to times in microseconds. A week, month, quarter or half-year is its first day."""
        gaps = np.isnan(numbers)
        known = np.where(gaps, 0.0, numbers)
        whole = np.floor(known).astype(np.int64)
        found: NDArray[Any]
        if self.unit in _MONTHS:
            found = np.datetime64("1960-01") + whole * _MONTHS[self.unit]
        elif self.unit == "week":
            # Stata's years all have 52.
            found = (np.datetime64("1960") + whole // 52).astype("datetime64[D]") + 7 * (whole % 52)
        else:
            size = _MICROSECONDS[self.unit]
            # Seconds since 1582 hold no more than tens of microseconds.
            digits = -1 if self.package == "SPSS" and not self.is_duration else 0
            ticks = whole * int(size) + np.round((known - whole) * size, digits).astype(np.int64)
            found = ticks.astype("timedelta64[us]") if self.is_duration else self._epoch + ticks
        if self.counts_leaps and not self.is_duration:
            found = found - _SECOND * (_LEAPS + _SECOND * np.arange(1, len(_LEAPS) + 1)).searchsorted(
                found, "right"
            )
        found = found.astype("timedelta64[us]" if self.is_duration else "datetime64[us]")
        found[gaps] = "NaT"
        return found

    def numbers(self, moments: NDArray[Any]) -> Array:
        """Undoes `read`. A moment within a week, month, quarter or half-year counts as that."""
        found: NDArray[Any]
        if self.unit in _MONTHS:
            months = (moments.astype("datetime64[M]") - np.datetime64("1960-01")).astype(np.int64)
            found = months // _MONTHS[self.unit]
        elif self.unit == "week":
            years = moments.astype("datetime64[Y]")
            weeks = (moments.astype("datetime64[D]") - years).astype(np.int64) // 7
            found = 52 * (years - np.datetime64("1960")).astype(np.int64) + np.minimum(weeks, 51)
        else:
            since = moments if self.is_duration else moments - self._epoch
            if self.counts_leaps and not self.is_duration:
                since = since + _SECOND * _LEAPS.searchsorted(moments, "right")
            found = since.astype(np.int64) / _MICROSECONDS[self.unit]
        return np.where(np.isnat(moments), np.nan, found)
