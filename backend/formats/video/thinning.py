"""Which of a video's frames are used, and which packets therefore need no decoding."""

import heapq
import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import av

from ..span import TIME_TOLERANCE

_LOOK_AHEAD = 40  # packets; H.264 reorders 16 frames at most


@dataclass
class Thinning:
    """The frames from `first` on that lie at least `gap` seconds apart."""

    first: float = -math.inf
    gap: float = 0.0
    last_taken: float = -math.inf

    def takes(self, time: float) -> bool:
        """To be asked of every frame, in the order in which they are shown."""
        if time < self.first - TIME_TOLERANCE or time - self.last_taken < self.gap:
            return False
        self.last_taken = time
        return True


class UnusedPackets:
    """Foretells the thinning from the packets' times, which come in the order of decoding."""

    def __init__(self, tick: float) -> None:
        self._tick, self._origin, self._thinning = tick, 0.0, None
        self._undecided: list[int] = []  # a heap of time stamps
        self._unused: set[int] = set()
        self._latest = -math.inf

    def thin(self, thinning: Thinning, origin: float) -> None:
        """`origin` is its time 0 on the file's clock. Until now every packet was used."""
        self._thinning, self._origin = thinning, origin

    def marked(self, packets: Iterable[av.Packet]) -> Iterator[tuple[av.Packet, bool]]:
        """Each packet, and whether its frame will not be used."""
        ahead: deque[tuple[av.Packet, int | None]] = deque()
        for packet in packets:
            stamp = None if packet.is_discard else packet.pts  # an edit list hides its frame
            if stamp is not None:
                heapq.heappush(self._undecided, stamp)
            ahead.append((packet, stamp))
            if len(ahead) > _LOOK_AHEAD:
                packet, stamp = ahead.popleft()
                yield packet, self._is_unused(stamp)
        yield from ((packet, self._is_unused(stamp)) for packet, stamp in ahead)

    def _is_unused(self, stamp: int | None) -> bool:
        if stamp is None:
            return False
        # Where no stamp is out of order, they may be the times of decoding.
        is_reordered, self._latest = stamp < self._latest, max(stamp, self._latest)
        while self._thinning and self._undecided and self._undecided[0] <= stamp:
            shown = heapq.heappop(self._undecided)
            time = shown * self._tick - self._origin
            # Of two frames at one time, either may be the one that is used.
            if not self._thinning.takes(time) and time != self._thinning.last_taken:
                self._unused.add(shown)
        is_unused = stamp in self._unused
        self._unused.discard(stamp)
        return is_unused and is_reordered
