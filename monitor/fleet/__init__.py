"""Training and scoring many assets, each with a file of its own."""

from .outcomes import Outcome, Summary
from .tasks import score_fleet, train_fleet

__all__ = ["Outcome", "Summary", "score_fleet", "train_fleet"]
