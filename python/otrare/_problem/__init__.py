"""What is asked: laws and standard space, events and margins, and the differences between OpenTURNS releases."""

from .checks import Array
from .compat import named_sample
from .events import Condition, combine, common_scales, rescale
from .problem import Problem, input_names
from .space import Marginal, StandardSpace
