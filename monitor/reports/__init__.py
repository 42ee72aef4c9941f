"""The report, and its charts one by one as Plotly figures."""

from .components import loadings_chart, score_plot
from .figures import contribution_map, control_chart, overview_chart
from .suspects import event_chart

__all__ = [
    "contribution_map",
    "control_chart",
    "event_chart",
    "loadings_chart",
    "overview_chart",
    "score_plot",
]
