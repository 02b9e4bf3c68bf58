#!/bin/bash
# Runs everything that the reproductions and the paths in docs/results report, on the ideal clock.
# It resumes when stopped.
#
#   scripts/reproduce.sh BINARY FOLDER [PART...]
#
# The parts are hystart, hybrid, limited, tsl, bbr, enhanced, start-up, review, real, linux and worst.
# The default is all.
set -euo pipefail

binary=$(realpath "$1")
out=$(realpath --canonicalize-missing "$2")
shift 2
(($# > 0)) || set -- hystart hybrid limited tsl bbr enhanced start-up review real linux worst
cd "$(dirname "$0")/.."

# Each of these experiments has a patch of its own.
undo_commits() {
    local file
    for file in experiments/linux/*.yaml; do
        "$binary" run "$file" --kernel debian:7.3 --patch "${file%.yaml}.patch" \
            --out "$out/linux/$(basename "$file" .yaml)" || return
    done
}

# Each line is a name, and the arguments of the hunt that docs/results/worst-paths.md shows under it.
hunt_all() {
    local name arguments
    while read -r name arguments; do
        xargs "$binary" hunt --out "$out/worst/$name" <<<"$arguments" || return
    done <<HUNTS
standard hystart standard
hystart standard hystart
hystart++ standard hystart++
hystart++-lss standard hystart++-lss
limited standard limited
hoe standard hoe
enhanced standard enhanced
search standard search
rapid-start standard rapid-start
careful-resume standard 'careful-resume={slow_start: {careful-resume: {saved_cwnd: 500}}}'
cubic bbr cubic --kernel debian:7.3
bbr cubic bbr --kernel debian:7.3
hystart-round cubic --kernel debian:7.3 --patch experiments/linux/hystart-round.patch
receive-buffer cubic --kernel debian:7.3 --patch experiments/linux/receive-buffer.patch
undo-without-sack cubic --kernel debian:7.3 --patch experiments/linux/undo-without-sack.patch --seed 2
HUNTS
}

failed=()
for part; do
    case $part in
        hystart) arguments=(experiments/hystart-plus-plus/*.yaml) ;;
        hybrid) arguments=(experiments/hybrid-start.yaml --engine kernel) ;;
        limited) arguments=(experiments/limited-slow-start.yaml) ;;
        bbr) arguments=(experiments/bbr-against-cubic.yaml) ;;
        tsl) arguments=(experiments/tsl.yaml) ;;
        enhanced) arguments=(experiments/enhanced-start/*.yaml) ;;
        real) arguments=(experiments/real/*.yaml) ;;
        start-up) arguments=(experiments/start-up/*.yaml experiments/start-up/*/*.yaml) ;;
        review)
            arguments=(experiments/review.yaml experiments/review/*.yaml
                --candidate '{cc: cubic, slow_start: hystart++}' --against '{cc: cubic}')
            ;;
        linux | worst) arguments=() ;;
        *) echo "there is no part named $part; the top of $0 lists them" >&2; exit 2 ;;
    esac
    TIMEFORMAT="$part took %0R s, and %0U + %0S s of CPU time"
    if [[ $part == linux ]]; then
        time undo_commits || failed+=("$part")
    elif [[ $part == worst ]]; then
        time hunt_all || failed+=("$part")
    else
        time "$binary" run "${arguments[@]}" --clock ideal --out "$out/$part" || failed+=("$part")
    fi
done
((${#failed[@]} == 0)) || { echo "these parts failed: ${failed[*]}" >&2; exit 1; }
