#!/bin/sh
# Loads a page and then its objects over one connection, as a browser does, and hands back the time.
set -eu
start=$(date +%s%N)
# A browser's windows for HTTP/2 are megabytes, and nghttp's own are 64 kB.
answers=$(nghttp --get-assets --null-out --stat --window-bits 23 --connection-window-bits 24 "$1")
end=$(date +%s%N)

echo "$answers"
# nghttp exits with 0 whatever has failed, and a page that fails must not count as a fast one.
loaded=$(echo "$answers" | awk '$5 == 200' | wc -l)
if [ "$loaded" -ne 31 ]; then
    echo "only $loaded of 31 requests were answered" >&2
    exit 1
fi
echo "{\"page_ms\": $(((end - start) / 1000000))}" > "$TESTBED_METRICS"
