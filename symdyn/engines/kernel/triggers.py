"""What jumps on conditions need beyond other events."""

from symdyn.engines.contract import SAME_INSTANT
from symdyn.engines.kernel.layout import FIRING_FIELDS
from symdyn.engines.kernel.pointers import Space, compiled, copy, doubles, integers, offset

_PILE_UP = 1e-5  # how far the gaps between a jump's firings may shrink


@compiled
def with_triggers(s: Space, chosen: int) -> int:
    """The guard to take: a condition is judged once all the switches of an instant have flipped.

    Its jump has the timing of the one that made it true, and comes before a scheduled jump.
    """
    waiting = s.first_trigger
    while waiting < s.guard_count and not doubles(s.crossings)[waiting] < 0.0:
        waiting += 1
    if waiting == s.guard_count:
        s.holding = 0
        return chosen
    if not s.holding:
        copy(doubles(s.held_shift), doubles(s.shift), s.k)
    if chosen >= 0 and not (integers(s.own)[chosen] and integers(s.guard_jumps)[chosen]):
        s.holding = 1
        return chosen
    copy(doubles(s.shift), doubles(s.held_shift), s.k)
    s.holding = integers(s.own)[waiting] = 0
    return waiting


@compiled
def note_firing(s: Space, guard: int) -> bool:
    """Whether the jump's firings pile up. Rounding would lose the last of endlessly many.

    Kept are the last time, the last gap, its ratio to the one before, and the second gap since the
    gaps last widened.
    """
    s.last_fired, s.last_trigger = s.t, guard
    s.fired = s.last_scheduled < s.t * (1 - SAME_INSTANT)
    kept = offset(doubles(s.firings), FIRING_FIELDS * (guard - s.first_trigger))
    gap, before, top = s.t - kept[0], kept[1], kept[3]
    kept[0] = s.t
    if gap > 2 * before:
        kept[1], kept[3] = gap, 0.0
    elif gap > 0.0:
        ratio = max(kept[2], gap / before)
        kept[1], kept[2], kept[3] = gap, gap / before, top if top > 0.0 else gap
        return gap < top and gap * ratio < _PILE_UP * top
    return False


@compiled
def rewrite(s: Space) -> None:
    """The value at the instant of a jump on a condition is the one after it."""
    out = offset(doubles(s.output), s.sets_done * s.time_count * s.size)
    row = s.next_output - 1
    while s.fired and row >= 0 and doubles(s.times)[row] >= s.t * (1 - SAME_INSTANT):
        copy(offset(out, row * s.size), doubles(s.z), s.size)
        row -= 1
    s.fired = 0
