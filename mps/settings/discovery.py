"""[discovery]"""

from mps.settings.base import Table


class DiscoverySettings(Table):
    pass
