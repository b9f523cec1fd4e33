from . import assess as assess
from . import conic as conic
from . import grid as grid
from . import one_cost as one_cost
from . import replay as replay
from . import scenarios as scenarios
from . import storage as storage

def instruction_set() -> str: ...
def source_digest() -> str: ...
