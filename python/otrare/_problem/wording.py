"""A long event in few words. Its full text is part of journals and certificates, and never changes."""

import re
from collections.abc import Sequence

from .events import Condition, Node, alternatives, holds_union

_LONGEST = 80  # characters, which fit in the title of a graph
_JOINT = re.compile(r"( or | and )")


def in_few_words(text: str, tree: Node, conditions: Sequence[Condition]) -> str:
    """``text`` is the event in full, which is kept if it is short."""
    if len(text) <= _LONGEST or isinstance(tree, int):
        return text
    count = len(conditions)
    ways = alternatives(tree)
    is_any = all(isinstance(way, int) for way in ways)
    if not is_any and holds_union(tree):
        some = f"any of {len(ways):,} combinations" if len(ways) > 1 else "a combination"
        return f"{some} of {count:,} checks fails"
    outputs = len({condition.output for condition in conditions})
    sides = {(condition.sign, condition.strict) for condition in conditions}
    if outputs < count or len(sides) > 1:
        return f"any of {count:,} checks fails" if is_any else f"all of {count:,} checks fail"
    first = conditions[0]
    side = "at or " * (not first.strict) + ("below" if first.sign > 0 else "above")
    is_shared = all(condition.threshold == first.threshold for condition in conditions)
    limit = f"{first.threshold:.10g}" if is_shared else "its limit"
    return f"{'any' if is_any else 'each'} of {count:,} outputs is {side} {limit}"


def with_observations(failure: str, observed: Sequence[str]) -> str:
    text = " and ".join(observed)
    if len(text) > _LONGEST:
        return f"{failure}, given {len(observed):,} observation{'s' * (len(observed) > 1)}"
    return failure + f", given that {text}" * bool(observed)


def abridged(text: str) -> str:
    """Without the middle terms of an event of which only the text is known."""
    parts = _JOINT.split(text)  # terms, with what joins them in between
    if len(text) <= _LONGEST or len(parts) < 9:
        return text
    return f"{parts[0]}{parts[1]}{parts[2]}{parts[3]}... ({len(parts) // 2 - 2:,} more){parts[-2]}{parts[-1]}"
