# Every sender has its defaults, and all but BBR go on with CUBIC. They share Linux's TCP, so that
# they differ only in how they start. BBR and Rapid Start pace themselves, and Careful Resume paces
# its jump.
linux: {cc: cubic}   # Linux's own CUBIC, with its HyStart
standard: {cc: cubic, slow_start: standard}
hystart++: {cc: cubic, slow_start: hystart++}
search-3: {cc: cubic, slow_start: {search: {version: 3}}}
search-4: {cc: cubic, slow_start: search}
rapid-start: {cc: cubic, slow_start: rapid-start}
careful-resume: {cc: cubic, slow_start: careful-resume}
bbr: {cc: bbr}
