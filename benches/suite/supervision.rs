//! Start-up, memory, clients, and the cost of an event.

use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{fs, thread};

use perp::client::Client;
use perp::proto::ServiceKey;

use crate::rig::Base;
use crate::{compare, milliseconds};

const FEW: usize = 200;
const MANY: usize = 10_000;

pub fn run(suites: &[&Path]) {
    let ours = suites[0];
    let (few, many) = (Base::new(FEW), Base::new(MANY));
    compare("private memory at 200, KB (other: the peer)", 5, suites, |suite| {
        few.supervise(suite).private_kilobytes()
    });
    clients(&few, suites);
    for (base, rounds) in [(&few, 15), (&many, 5)] {
        let label = format!("start {}, ms (other: a spawn loop)", base.services.len());
        compare(&label, rounds, &[Some(ours), None], |suite| {
            milliseconds(suite.map_or_else(|| base.spawn_loop(), |suite| base.supervise(suite).start_up))
        });
    }
    events(&many, &few, ours);
}

/// Whole runs of each client, all against our daemon so that only the client differs.
fn clients(base: &Base, suites: &[&Path]) {
    let _perpd = base.supervise(suites[0]);
    for line in ["perpstat s00000", "perpok s00000", "perpctl -q up s00000", "perpls"] {
        let words: Vec<_> = line.split(' ').collect();
        compare(&format!("{line}, ms (other: the peer)"), 1000, suites, |suite| {
            let mut client = Command::new(suite.join(words[0]));
            client.args(&words[1..]).env("PERP_BASE", base.directory.path()).stdout(Stdio::null());
            let began = Instant::now();
            assert!(client.status().unwrap().success());
            milliseconds(began.elapsed())
        });
    }
}

fn events(many: &Base, few: &Base, programs: &Path) {
    let mut daemons = [many, few].map(|base| {
        let keys = base.services.iter().map(|service| ServiceKey::from(&fs::metadata(service).unwrap()));
        (base.supervise(programs), Client::connect(base.directory.path()).unwrap(), keys.cycle())
    });
    // No restart below should have to wait out the second between starts.
    thread::sleep(Duration::from_secs(2));
    compare("a query at 10,000, ms (other: at 200)", 5000, &[0, 1], |&which| {
        let (_, client, keys) = &mut daemons[which];
        let (key, began) = (keys.next().unwrap(), Instant::now());
        client.query(key).unwrap();
        milliseconds(began.elapsed())
    });
    compare("KILL to running at 10,000, ms (other: at 200)", FEW, &[0, 1], |&which| {
        let (daemon, client, keys) = &mut daemons[which];
        milliseconds(daemon.restart(client.query(keys.next().unwrap()).unwrap().main.pid.unwrap()))
    });
}
