"""Takes in what was observed, before a study of the failure begins: where it moves the inputs, and how likely it was.

A probability given observations is a quotient. Above is the chance that the structure fails and agrees with them, which
the usual study measures. Below is the chance that it agrees with them, which is measured here.
"""

from .observer import Measure, Observer
from .study import ObservedStudy, estimating
