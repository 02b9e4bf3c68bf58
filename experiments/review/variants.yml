# The two senders that the whole review compares. Edit them here, or replace them for one command
# with --candidate and --against.
baseline: {cc: cubic}
candidate: {cc: cubic, slow_start: hystart++}
