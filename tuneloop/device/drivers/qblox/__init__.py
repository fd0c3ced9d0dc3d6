"""Qblox, through Qibolab's driver for the Cluster.

The driver uploads each single-shot sequence by itself, joins averaged ones in quadratic time,
and gets several kinds of sweep wrong. So sweeps are mended or unrolled here, and sequences are
joined into programs before the driver sees them.
"""

from tuneloop.device.drivers.qblox.driver import Qblox
from tuneloop.device.drivers.qblox.sequencer import COUNTS

__all__ = ["COUNTS", "Qblox"]
