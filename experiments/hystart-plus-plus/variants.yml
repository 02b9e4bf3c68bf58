# The four ways of starting that the experiments in this folder compare, all in the kernel.
standard: {cc: cubic, slow_start: standard}       # doubles until a loss
hystart: {cc: cubic}                              # Linux's own CUBIC
draft-02: {cc: cubic, slow_start: hystart++-lss}  # HyStart++ with Limited Slow Start
rfc9406: {cc: cubic, slow_start: hystart++}       # HyStart++ with Conservative Slow Start
