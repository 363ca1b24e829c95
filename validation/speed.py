"""The speed and memory benchmarks of all families. Unlike the other studies, they need a quiet machine."""

import kriging
import long_studies
import monotone
import particles_speed
import pdmp
import sensitivity

_METHOD = "Short timings are the best of three. On a shared machine the ratios vary by about a third between runs."


def report(quick: bool) -> str:
    families = (particles_speed, sensitivity, kriging, monotone, pdmp, long_studies)
    return f"# Speed and memory, measured\n\n{_METHOD}\n\n" + "\n".join(family.speed(quick) for family in families)
