"""[check]"""

from mps.settings.base import Table


class CheckSettings(Table):
    pass
