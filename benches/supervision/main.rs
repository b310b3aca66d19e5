//! `cargo bench`: start-up, memory, and the cost of an event. `docs/performance.md` has the method.
//!
//! With `PERP_PEER` naming the directory of another perp's programs, those run in turn with ours.

mod rig;

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use perp::client::Client;
use perp::proto::ServiceKey;
use rig::Base;

const FEW: usize = 200;
const MANY: usize = 10_000;

fn main() {
    let ours = Path::new(env!("CARGO_BIN_EXE_perpd")).parent().unwrap();
    let peer = env::var_os("PERP_PEER").map(PathBuf::from);
    let suites: Vec<&Path> = [ours].into_iter().chain(peer.as_deref()).collect();
    let (few, many) = (Base::new(FEW), Base::new(MANY));

    println!("{:<52}{:>10}{:>10}{:>8}", "median", "ours", "other", "ratio");
    compare("private memory at 200, KB (other: the peer)", 5, &suites, |suite| {
        few.supervise(suite).private_kilobytes()
    });
    clients(&few, &suites);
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

/// Measures the rivals in turn, so that a machine's moods fall on all alike.
fn compare<T>(label: &str, rounds: usize, rivals: &[T], mut measure: impl FnMut(&T) -> f64) {
    let mut samples = vec![Vec::new(); rivals.len()];
    for _ in 0..rounds {
        rivals.iter().zip(&mut samples).for_each(|(rival, samples)| samples.push(measure(rival)));
    }
    samples.iter_mut().for_each(|samples| samples.sort_by(f64::total_cmp));
    let medians: Vec<_> = samples.iter().map(|samples| samples[rounds / 2]).collect();
    match medians[..] {
        [ours, other] => println!("{label:<52}{ours:>10.3}{other:>10.3}{:>8.2}", ours / other),
        _ => println!("{label:<52}{:>10.3}", medians[0]),
    }
}

fn milliseconds(span: Duration) -> f64 {
    span.as_secs_f64() * 1000.0
}
