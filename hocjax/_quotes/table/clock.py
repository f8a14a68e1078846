"""Times of day and their time zones, and their conversion to UTC on a given date."""

import datetime
import re
import unicodedata
from typing import NamedTuple
from zoneinfo import ZoneInfo

TIME = re.compile(
    r"(^|T|,?\s+(at\s+|@\s*)?)"
    r"(?P<hour>\d{1,2}):(?P<minute>\d\d)(:(?P<second>\d\d)([.,]\d+)?)?(\s*(?P<half>[AaPp])[Mm])?"
    r"(\s*(?P<zone>[A-Z]{1,4})\b)?\s*(?P<offset>[+-]\d\d(:?\d\d)?)?"
)
# A date as a number: a spreadsheet's serial, 20260304, or Unix time in s, ms, µs or ns.
COUNT = re.compile(r"(\d{5}|\d{8}|\d{10}|\d{13}|\d{16}|\d{19})([.,]\d+)?")

_ZONES = {
    "UTC": "Z|UTC|GMT",
    "America/New_York": "E[SD]?T",
    "America/Chicago": "C[SD]?T",
    "America/Los_Angeles": "P[SD]?T",
    "Europe/London": "BST",
    "Europe/Berlin": "CES?T|MES?Z",
    "Asia/Kolkata": "IST",
    "Asia/Hong_Kong": "HKT|SGT",
    "Asia/Tokyo": "JST|KST",
}
DAY = 86_400  # seconds


class Clock(NamedTuple):
    seconds: float  # since midnight
    zone: datetime.tzinfo | None

    def on(self, day: float, zone: datetime.tzinfo | None = None) -> float:
        """This time on that day, in seconds of UTC. `zone` serves if the clock names none."""
        local = datetime.datetime.fromordinal(int(day)) + datetime.timedelta(seconds=self.seconds)
        offset = local.replace(tzinfo=self.zone or zone or datetime.UTC).utcoffset()
        return day * DAY + self.seconds - (offset.total_seconds() if offset else 0)

    def __str__(self) -> str:
        hour, minute = divmod(int(self.seconds) // 60, 60)
        return f"{hour:02}:{minute:02} {self.zone or ''}".strip()


def clock(cell: str) -> Clock | None:
    """The cell's time of day, if it has one."""
    text = unicodedata.normalize("NFKC", cell)
    if count := COUNT.fullmatch(text):
        if len(count[1]) >= 10:
            return Clock(int(count[1][:10]) % DAY, datetime.UTC)
        is_serial = len(count[1]) == 5 and count[2]
        return Clock(round(float(f"0.{count[2][1:]}") * DAY), None) if is_serial else None
    if not (time := TIME.search(text)):
        return None
    hour = int(time["hour"])
    if time["half"]:
        hour = hour % 12 + 12 * (time["half"] in "Pp")
    seconds = 3600 * hour + 60 * int(time["minute"]) + int(time["second"] or 0)
    return Clock(seconds, _zone(time["zone"], time["offset"])) if seconds <= DAY else None


def _zone(name: str | None, offset: str | None) -> datetime.tzinfo | None:
    if offset and int(offset[1:3]) < 23:
        minutes = 60 * int(offset[1:3]) + int(offset[3:].lstrip(":") or 0)
        return datetime.timezone(datetime.timedelta(minutes=minutes * int(f"{offset[0]}1")))
    return next((ZoneInfo(z) for z, n in _ZONES.items() if name and re.fullmatch(n, name)), None)
