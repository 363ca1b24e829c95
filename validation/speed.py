"""The speed and memory benchmarks of all families. Unlike the other studies, they need a quiet machine."""

import kriging
import long_studies
import monotone
import particles
import pdmp
import sensitivity


def report(quick: bool) -> str:
    families = (particles, sensitivity, kriging, monotone, pdmp, long_studies)
    return "# Speed and memory, measured\n\n" + "\n".join(family.speed(quick) for family in families)
