from .data import Bars as Bars
from .data import example_bars as example_bars
from .data import read_bars as read_bars
from .errors import InputError as InputError
