"""An event, its suspects and its outlook, and the table of events."""

from .event import Event as Event
from .outlook import Outlook as Outlook
from .suspect import RECENT_PAST as RECENT_PAST
from .suspect import Place as Place
from .suspect import Suspect as Suspect
from .suspect import compared_with as compared_with
from .table import REACHES as REACHES
from .table import events_frame as events_frame
