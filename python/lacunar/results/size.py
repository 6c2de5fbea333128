"""How much data a fit rests on."""

from collections.abc import Sequence

from lacunar.errors import counted

# Counts with their singular nouns, such as ((228, "row"), (165, "event")).
Size = tuple[tuple[int, str], ...]

_WITHOUT_PLURAL = ("unknown",)


def in_words(sizes: Sequence[Size]) -> str:
    """Gives the range of each count that all the fits have, as in "228 rows, 160 to 171 events"."""
    by_noun = [{noun: count for count, noun in size} for size in sizes]
    phrases = []
    for noun in by_noun[0]:
        if any(noun not in counts for counts in by_noun):
            continue
        fewest, most = min(counts[noun] for counts in by_noun), max(counts[noun] for counts in by_noun)
        phrase = f"{most:,} {noun}" if noun in _WITHOUT_PLURAL else counted(most, noun)
        phrases.append(phrase if fewest == most else f"{fewest:,} to {phrase}")
    return ", ".join(phrases)
