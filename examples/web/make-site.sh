#!/bin/sh
# Makes a certificate, and a page with 30 images of 2 to 62 kB, in the run's scratch folder.
set -eu
cp nginx.conf "$TESTBED_SCRATCH"
cd "$TESTBED_SCRATCH"
openssl req -x509 -newkey ed25519 -nodes -subj /CN=server -keyout key.pem -out certificate.pem

mkdir site
echo '<!doctype html><title>30 objects</title>' > site/index.html
for number in $(seq 30); do
    echo "<img src=\"$number.jpg\">" >> site/index.html
    truncate --size $((number * 2048)) "site/$number.jpg"
done
