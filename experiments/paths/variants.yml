# The senders that are compared on each preset. A review replaces the first two with --against and
# --candidate.
baseline: {cc: cubic}        # Linux's own CUBIC, with its HyStart
candidate: {cc: cubic, slow_start: hystart++}
standard: {cc: cubic, slow_start: standard}
