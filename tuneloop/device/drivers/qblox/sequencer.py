"""What a Qblox sequencer can hold and play."""

COUNTS = 2**15 - 1
"""The steps of a gain or an offset from 0 to 1."""
BINS = 2**17
REGISTERS = 59
"""Those that the driver leaves for loops and swept values."""
SHORTEST_WAIT_NS, LONGEST_WAIT_NS = 4, 2**16 - 1
FILTER_DELAY_NS = 340
"""What the driver adds to each readout's time of flight."""
SEQUENCER = {"acquisitions": 32, "lines": 12_200, "samples": 16_384, "waveforms": 1024}
"""What the smaller kind of sequencer holds. Each channel has its own."""
AVERAGED_BATCH = {"all acquisitions": 32, "drive elements": 10_200, "readout elements": 7_600}
"""What the driver allows an averaged program, over all channels together."""
