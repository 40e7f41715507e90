"""A check with no baseline: what each run teaches, and what is expected of the next."""

from irstream.checking.learning.forecast import Moment
from irstream.checking.learning.learned import Learned, learn
from irstream.checking.learning.lesson import Lesson

__all__ = ["Learned", "Lesson", "Moment", "learn"]
