"""Voice commands and keywords, and the rejection of all other speech."""

from recog.commands.commands import FORMAT, KIND, MAX_PHONES, Commands
from recog.commands.judge import Proposal

__all__ = ["FORMAT", "KIND", "MAX_PHONES", "Commands", "Proposal"]
