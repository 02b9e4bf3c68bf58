# Which congestion control and initial window load a page soonest? nginx serves a page of 30
# objects over TLS and HTTP/2, to a phone on 4G and to a laptop on Wi-Fi.
#
#   sudo apt install nginx-light nghttp2-client openssl
#   testbed run examples/web/web.yaml --clock ideal
name: web
description: A page of 30 objects and 1 MB from nginx, over TLS and HTTP/2.
topology: ../../topologies/4g.yaml
sweep:
  topology: [../../topologies/4g.yaml, ../../topologies/wifi.yaml]
  profile: [stock]
files: [nginx.conf, make-site.sh, load-page.sh]
duration: 30s
repetitions: 10
spread: 1%
flows:
  - name: nginx
    kind: command
    from: server
    background: true
    user: nobody
    setup: sh make-site.sh
    run: PATH=$PATH:/usr/sbin exec nginx -e stderr -p "$TESTBED_SCRATCH" -c nginx.conf
  - name: page
    kind: command
    from: client
    to: server
    wait_for: 8443
    run: sh load-page.sh https://server:8443/
    metrics: {page_ms: lower}
variants:
  cubic-iw10: {cc: cubic}
  cubic-iw30: {cc: cubic, initial_window: 30}
  bbr-iw10: {cc: bbr}
  bbr-iw30: {cc: bbr, initial_window: 30}
columns: [own.page_ms]
