"""Telling an image with another exposure from one that lacks a class.

Both have another range than the training images. But gain changes the noise with the range, and a
missing class does not.
"""

from collections.abc import Mapping, Sequence
from enum import Enum
from math import log
from typing import Any

_ChannelFigures = Mapping[str, Any]

_NARROWER = 0.9
"""Below this share of the usual range, stretching may turn one class into another."""
_WIDER = 1.7
_FAINT = 0.8
"""Range over noise varies between images with all classes, down to this share of the usual."""
_SAME_NOISE = 1.15
_CLEAR = 12
"""An image whose range is this many times its noise shows its objects clearly."""
_IF_SAME = 'If all your images have one exposure, train with "exposure" set to "fixed".'


class Finding(Enum):
    """The value is what the user is told of the image."""

    EMPTY = (
        "shows little but noise, so its exposure is unknown. It is taken for the background of the "
        f"training images. {_IF_SAME}"
    )
    PARTIAL = (
        "has the noise and the values of only some of the classes, so it is taken to lack the "
        f"others, and is not scaled by its own levels. {_IF_SAME}"
    )
    FAINT = (
        "has less contrast for its noise than the training images. If it lacks their brightest or "
        "darkest class, as a small region may, another class is stretched into that place and the "
        f"result is wrong. Check it. {_IF_SAME}"
    )
    WIDE = (
        "has the noise of the training images, but a much wider range. If it shows something "
        "brighter or darker than they did, the classes are shifted and the result is wrong. "
        f"Check it. {_IF_SAME}"
    )

    @property
    def is_doubt(self) -> bool:
        """Whether the image keeps its own levels, although they may mislead."""
        return self in (Finding.FAINT, Finding.WIDE)


_Verdict = tuple[Finding | None, tuple[float, float]]


def compare(own: Sequence[_ChannelFigures], usual: Sequence[_ChannelFigures]) -> list[_Verdict]:
    """For each channel: what is unusual about it, and the low and the range to scale it by."""
    pairs = list(zip(own, usual, strict=True))
    # A class may stand out in one channel only, but it is missing from all.
    lacks_class = any(_judge(*pair, False)[0] is Finding.PARTIAL for pair in pairs)
    return [_judge(*pair, lacks_class) for pair in pairs]


def _judge(own: _ChannelFigures, usual: _ChannelFigures, lacks_class: bool) -> _Verdict:
    gain = (own["noise"] / usual["noise"] if usual["noise"] else 0) or 1.0
    low, extent = (own["low"] - usual["low"]) / usual["range"], own["range"] / usual["range"]
    groups = usual.get("groups") or ()
    # The nearer the range is to the usual one, the better the noise has to agree.
    allowed = min(max(log(_SAME_NOISE), -log(max(extent, 1e-9)) / 3), log(2))
    allowed = max(allowed, lacks_class * log(1.5))  # another channel has shown the exposure
    is_alike = extent < _NARROWER and abs(log(gain)) <= allowed
    is_inside = lacks_class and max(-low, low + extent - 1) < 1 - _NARROWER
    noise = own["noise"] / usual["range"]
    if is_alike and (is_inside or _is_partial(low, low + extent, groups, noise)):
        return Finding.PARTIAL, (usual["low"], usual["range"])
    if own["empty"] and usual["range"] > _CLEAR * usual["noise"]:
        start = own["median"] - gain * (usual["median"] - usual["low"])
        return Finding.EMPTY, (start, gain * usual["range"])
    finding = None
    if groups and max(abs(low), abs(low + extent - 1)) > 1 - _NARROWER:
        middles = [middle for _, middle, _ in groups]
        least, most = usual.get("contrast") or (1, 1)
        contrast = extent / gain
        if contrast < min(max(middles) - min(middles), _FAINT, _NARROWER * least):
            finding = Finding.FAINT
        elif abs(log(gain)) < log(extent or 1) / 3 and contrast > max(_WIDER, most / _NARROWER):
            finding = Finding.WIDE
    return finding, (own["low"], own["range"])


def _is_partial(low: float, high: float, groups: Any, noise: float) -> bool:
    """Whether `low` to `high` misses some of the `groups`, and the others account for all of it."""
    slack = 0.05 + 2.5 * noise
    shown = [group for group in groups if low - slack <= group[1] <= high + slack]
    darker = [group for group in groups if group[1] < low - slack]
    brighter = [group for group in groups if group[1] > high + slack]
    if not shown or not (darker or brighter):
        return False
    # At an end where no class is missing, the image may reach as far as the training images.
    bottom = min([group[0] for group in shown] + [0] * (not darker))
    top = max([group[2] for group in shown] + [1] * (not brighter))
    slack += 0.05  # the groups are of smoothed values, which lie closer together
    return bottom - slack <= low and high <= top + slack
