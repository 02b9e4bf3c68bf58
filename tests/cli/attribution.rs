//! Programs whose bytes are hard to count, or to tell from another command's.

use serde_json::{Value, json};

use crate::support::results::{flow, number};
use crate::support::{Sandbox, vm};

const LINK: &str = "rate: 10mbit, delay: 5ms";

const PROGRAM: &str = "
import os, socket, struct, sys, threading, time
def answer(client):
    with client: client.sendall(bytes(int(client.recv(99))))
def serve(port):
    server = socket.create_server(('', port))
    while True: threading.Thread(target=answer, args=server.accept()[:1]).start()
def fetch(port, size, times=1, source=0):
    for _ in range(times):
        with socket.socket() as client:
            client.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack('ii', 1, 0))
            client.bind(('', source))
            client.connect(('b', port))
            client.send(b'%d' % size)
            while size > len(client.recv(size, socket.MSG_WAITALL)): pass
def send(size, version=4):
    sender = socket.socket(socket.AF_INET6 if version == 6 else socket.AF_INET, socket.SOCK_DGRAM)
    sender.bind(('', 7000))
    for _ in range(40):
        sender.sendto(bytes(size), ('b', 7001))
        time.sleep(0.01)
def sink():
    receiver, total = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM), 0
    receiver.bind(('', 7001))
    while True:
        total += len(receiver.recv(1 << 16))
        with open(os.environ['TESTBED_METRICS'], 'w') as file: file.write('{\"got\": %d}' % total)
globals()[sys.argv[1]](*map(int, sys.argv[2:]))
";

/// In `flows`, `RUN` starts the program above.
fn run(link: &str, flows: &str) -> Value {
    let sandbox = Sandbox::new();
    sandbox.write("program.py", PROGRAM);
    let flows = format!("flows:\n{}", flows.replace("RUN", "python3 -S program.py"));
    vm::valid_runs(&sandbox, &vm::experiment(link, &flows)).remove(0).1
}

fn bytes(run: &Value, name: &str) -> f64 {
    number(flow(run, name), "bytes")
}

#[test]
fn each_command_gets_its_own_bytes_whatever_its_ports_and_process_groups() {
    let flows = "
- {kind: ping, from: a, to: b, count: 1}
- {kind: command, from: b, background: true, run: RUN serve 10000}
- {name: cross, kind: command, from: a, to: b, start: 100ms, background: true,
   run: 'timeout 5 RUN fetch 10000 300000; true'}
- {name: main, kind: command, from: a, to: b, start: 50ms, run: 'RUN fetch 10000 100000; sleep 0.6'}
- {name: again, kind: command, from: a, to: b, start: 1s, run: RUN fetch 10000 20000 10 7000}
- {name: first, kind: command, from: a, to: b, start: 2s, run: RUN send 1000}
- {name: second, kind: command, from: a, to: b, start: 3s, run: RUN send 500}";
    let run = run(LINK, flows);
    let got = ["cross", "main", "again", "first", "second"].map(|name| bytes(&run, name));
    assert_eq!(got, [300e3, 100e3, 200e3, 40e3, 20e3], "{run}");
}

#[test]
fn a_datagram_that_lost_a_fragment_does_not_count() {
    for version in [4, 6] {
        let flows = format!(
            "- {{name: sink, kind: command, from: b, background: true, run: RUN sink}}\n\
             - {{name: main, kind: command, from: a, wait_for: 'b:7001', run: RUN send 8000 {version}}}"
        );
        let run = run(&format!("{LINK}, loss: 10%"), &flows);
        let got = number(&flow(&run, "sink")["own"], "got");
        assert!(bytes(&run, "main") == got && got < 320e3, "{run}");
    }
}

#[test]
fn keys_that_did_not_reach_a_program_are_named() {
    let flows = "
- {kind: command, from: b, background: true, run: RUN serve 80}
- {kind: command, from: a, wait_for: 'b:80', ip: 6, initial_window: 30, run: RUN fetch 80 40000}";
    assert_eq!(run(LINK, flows)["warning_kinds"], json!(["not-ipv6", "other-window"]));
}

#[test]
fn a_built_in_quic_flow_is_no_part_of_a_programs_bytes() {
    let flows = "- {name: server, kind: command, from: b, run: RUN serve 80, background: true}\n\
                 - {name: client, kind: command, from: a, to: b, run: RUN fetch 80 100000, wait_for: 80}\n\
                 - {name: other, from: a, to: b, stack: quic, size: 500kB, start: 50ms}";
    let run = run(LINK, flows);
    assert_eq!([bytes(&run, "client"), bytes(&run, "other")], [100_000.0, 500_000.0]);
}
