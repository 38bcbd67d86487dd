"""A column of text as UTC times."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tomo._io.epochs import compose_times, numbers_to_times
from tomo._io.text.numbers import CellError, matches, parse_numbers, refuse, tidy

_MONTHS = "january february march april may june july august september october november december"
_ZONE = r"(?:z|utc|ut|gmt)? ?(?:(?P<sign>[-+])(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?)?"
_SECOND = r"(?P<second>\d\d(?:[.,]\d+)?)"
_CLOCK = rf"(?:[t_, ]+(?P<hour>\d\d?)(?:[:.](?P<minute>\d\d)(?:[:.]{_SECOND})?)? ?(?P<half>[ap]m)?"
_END = rf"{_CLOCK} ?{_ZONE}| ?(?:z|utc|ut|gmt))?$"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_SPELLINGS = (
    rf"^(?P<year>\d{{4}})[-/. ](?P<month>\d\d?)[-/. ](?P<day>\d\d?){_END}",
    rf"^(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?(?P<year>\d{{4}}){_END}",
    rf"^(?P<first>\d\d?)[-/](?P<other>\d\d?)[-/](?P<year>\d{{4}}){_END}",
    rf"^(?P<first>\d\d?)[-/.](?P<other>\d\d?)[-/.](?P<short_year>\d\d){_END}",
    rf"^{_WEEKDAY}(?P<day>\d\d?)[-/. ]*(?P<name>[a-z]{{3,9}})[-/., ]*(?P<year>\d{{4}}){_END}",
    rf"^{_WEEKDAY}(?P<name>[a-z]{{3,9}})\.? (?P<day>\d\d?),? (?P<year>\d{{4}}){_END}",
    rf"^(?P<year>\d{{4}})[-/ ](?P<name>[a-z]{{3,9}})[-/ ](?P<day>\d\d?){_END}",
    rf"^(?P<year>\d{{4}})-(?P<day>\d{{3}}){_END}",
    r"^(?P<year>\d{4})-(?P<month>\d\d)$",
    r"^(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)"
    rf"(?:[t_ ]?(?P<hour>\d\d)(?::?(?P<minute>\d\d)(?::?{_SECOND})?)? ?{_ZONE})?$",
)
_COMPACT = r"^(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d([0-2]\d([0-5]\d([0-6]\d(\.\d+)?)?)?)?$"
_REMEDY = (
    'Write dates as in 2020-04-03 or, for detections, set date_order = "dmy" or "mdy" under '
    "[columns] in the run file"
)
_NOT_A_TIME = "is not a time that tomo can read. Write times as in 2020-04-03T12:30:00Z"


def parse_times(
    cells: pa.Array,
    count: str | None,
    date_order: str | None,
    marks: set[str],
    place: str = "",
    lenient: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """Datetime64[ns] with NaT where missing, and which cells state a zone and so are now UTC.

    `count` says what numbers count, and `place` opens a warning about them.
    """
    for kind in (pa.timestamp("ns", "UTC"), pa.timestamp("ns")):
        try:
            cells[:1].cast(kind)  # Arrow is slow to fail on a whole column.
            times = cells.cast(kind).to_numpy(zero_copy_only=False)
        except pa.ArrowInvalid:
            continue
        return times, np.full(len(times), bool(kind.tz))
    cells = tidy(cells)
    given, zoned = np.asarray(cells.is_valid()), np.zeros(len(cells), bool)
    numeric = matches(cells, r"^[-+]?\d+([.,]\d*)?(e[-+]?\d+)?$")
    counted = count is not None and "since" in count.lower()
    if numeric.sum() > given.sum() / 2 and (counted or (matches(cells, _COMPACT) != numeric).any()):
        refuse(given & ~numeric, _NOT_A_TIME)
        try:
            numbers = parse_numbers(cells.fill_null(""), marks)
            return numbers_to_times(numbers, count, place=place), zoned
        except ValueError as error:
            raise CellError(int(numeric.argmax()), str(error)) from None
    times = np.full(len(cells), np.datetime64("NaT", "ns"))
    waiting = np.flatnonzero(given)
    for spelling in _SPELLINGS:
        if not waiting.size:
            break
        parts = pc.extract_regex(cells.take(waiting), spelling)
        found = np.asarray(parts.is_valid())
        if found.any():
            try:
                times[waiting[found]] = _assemble(parts.drop_null(), date_order)
            except CellError as error:
                if not lenient or np.isnat(times).all():
                    raise CellError(waiting[found][error.row], str(error)) from None
        waiting = waiting[~found]
    refuse(given & np.isnat(times) & (not lenient or np.isnat(times).all()), _NOT_A_TIME)
    return times, matches(
        cells, r"(z|utc?|gmt|(:\d\d|[t ]\d+|m)([.,]\d+)? ?(utc?|gmt)? ?[-+][\d:]+)$"
    )


def _assemble(parts: pa.StructArray, date_order: str | None) -> np.ndarray:
    """Times from the named groups of one spelling. An impossible one becomes NaT."""
    texts = {field.name: parts.field(field.name) for field in parts.type}

    def number(name: str, default: float = 0.0) -> np.ndarray:
        if name not in texts:
            return np.full(len(parts), default)
        cells = pc.replace_substring(texts[name], ",", ".")
        return np.asarray(pc.if_else(pc.equal(cells, ""), str(default), cells).cast(pa.float64()))

    def has(name: str, pattern: str) -> np.ndarray:
        return matches(texts[name], pattern) if name in texts else np.zeros(len(parts), bool)

    month: np.ndarray | None = number("month") if "month" in texts else None
    day, hour = number("day", 1.0), number("hour")
    year = number("year")
    if "short_year" in texts:
        refuse(np.array([date_order is None]), f"is ambiguous: its year has two digits. {_REMEDY}")
        year = 1950 + (number("short_year") + 50) % 100
    if "first" in texts:
        day, month = _day_and_month(number("first"), number("other"), date_order)
    if "name" in texts:
        names = texts["name"].dictionary_encode()
        month = np.array([_month(name) for name in names.dictionary.to_pylist()])[names.indices]
    twelve = np.where(hour <= 12, hour % 12 + 12 * has("half", "pm"), np.nan)
    hour = np.where(has("half", "m"), twelve, hour)
    offset = (3600 * number("zone_hour") + 60 * number("zone_minute")) * (1 - 2 * has("sign", "-"))
    times = compose_times(year, month, day, hour, number("minute"), number("second"))
    times[np.abs(offset) > 14 * 3600] = np.datetime64("NaT", "ns")
    return times - offset.astype("timedelta64[s]")


def _month(name: str) -> float:
    numbered = enumerate(_MONTHS.split(), 1)
    return next((number for number, month in numbered if month.startswith(name)), np.nan)


def _day_and_month(
    first: np.ndarray, other: np.ndarray, date_order: str | None
) -> tuple[np.ndarray, np.ndarray]:
    if date_order is None and max(first.max(), other.max()) <= 12:
        refuse(first != other, f"is ambiguous: the day or the month could come first. {_REMEDY}")
    day_first = date_order == "dmy" if date_order else first.max() > 12
    return (first, other) if day_first else (other, first)
