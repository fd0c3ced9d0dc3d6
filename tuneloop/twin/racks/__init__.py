"""Racks: Qibolab's real drivers in front of the twin, with nothing to connect to."""

from tuneloop.twin.racks.folder import RACKS, install_rack, load_rack
from tuneloop.twin.racks.usage import Usage, count_usage

__all__ = ["RACKS", "Usage", "count_usage", "install_rack", "load_rack"]
