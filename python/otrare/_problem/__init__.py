"""What is asked: laws and standard space, events and margins, and the differences between OpenTURNS releases."""

from .checks import Array
from .circuit import Circuit
from .compat import named_sample
from .dependence import copula_map, has_density
from .events import NAN_MARGINS, Condition, combine, common_scales, rescale
from .exceedance import buildAnyExceedanceEvent
from .levels import LevelSpace
from .likelihood import Observations, Reading
from .marginal import CLOSED_FORMS, Marginal
from .moved import at_design, moved
from .observations import ConditionalEvent, Measurement, refusal
from .problem import Former, Problem, input_names
from .space import Separable, StandardSpace, are_dependent
from .tails import score_of
from .updated import UpdatedSpace, Weigher, Weights, weighed
from .wording import abridged, in_few_words, with_observations
