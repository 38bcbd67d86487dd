"""What can be wrong with a link."""

from typing import NamedTuple, Self


class Cause(NamedTuple):
    """As the change that would mend it."""

    kind: str
    """One of "sign", "azimuth" and "clock", or "unknown" if no such change fits."""
    sense: int = 1
    origin: int = 0
    """The true azimuth is sense × azimuth + origin, in degrees."""
    hours: int = 0
    """To add to the times."""

    def of_rival(self) -> Self:
        """The change to the other side of a dispute that would fit as well."""
        return self._replace(origin=-self.sense * self.origin % 360, hours=-self.hours)


UNKNOWN, SIGN = Cause("unknown"), Cause("sign")
TURNS = [Cause("azimuth", sense, origin) for sense in (1, -1) for origin in (0, 90, 180, 270)][1:]
TURNS += [Cause("azimuth", origin=origin) for origin in (45, 315)]
CLOCKS = [Cause("clock", hours=hours) for hours in range(-14, 15) if hours]
CAUSES = [UNKNOWN, SIGN, *TURNS, *CLOCKS]
