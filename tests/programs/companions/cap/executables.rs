//! `--exec`, and the processes that `Exeo` starts.

use std::io::{Write, pipe};
use std::os::fd::AsFd;
use std::os::unix::process::CommandExt;

use libc::*;

use super::peer::{CONTINUATION, Tree, frame, ints};
use super::{Broker, Call, FS_OP, Id, text_of};
use crate::support::{Job, procfs, program, until};

fn start() -> Broker {
    Broker::launch(
        "mkdir -p d/e; echo outer > f; echo inner > d/f; echo hidden > sh; echo text > ../tool; chmod +x ../tool",
        "--exec sh=sh --exec tool=./tool",
        Job::start,
    )
}

/// Builds an `Exeo` call. `files` pairs each descriptor with its number in the new process.
fn exeo<'a, F: AsFd>(
    words: &[&str],
    root: Id,
    files: &[(i32, &'a F)],
    more: &[(&str, Tree)],
) -> Call<'a> {
    let wiring = (0..)
        .zip(files)
        .map(|(index, &(number, _))| Tree::Array(vec![Tree::Int(number), Tree::File(index)]));
    let path = format!(
        "PATH={}:/usr/bin:/bin",
        program("runcap").parent().unwrap().display()
    );
    let usual = [
        ("Argv", Tree::texts(words)),
        ("Env.", Tree::texts(&["X=y", "PLASH_COMM_FD=1", &path])),
        ("Fds.", Tree::Array(wiring.collect())),
        ("Root", Tree::Object(0)),
    ];
    let call = Call::new("Exeo")
        .tree(&Tree::named(usual.into_iter().chain(more.iter().cloned())))
        .object(root);
    files.iter().fold(call, |call, &(_, file)| call.file(file))
}

/// Runs a shell script through `Exeo`, and returns its wait status and its output.
fn run(broker: &Broker, script: &str, root: &str, more: &[(&str, Tree)]) -> (i32, String) {
    let (reader, writer) = pipe().unwrap();
    let call = exeo(
        &["alias", "-c", script],
        broker.object(root),
        &[(1, &writer), (2, &writer)],
        more,
    );
    let status = broker
        .peer
        .call(broker.object("/sh"), call)
        .expect("Okay")
        .ints()[0];
    drop(writer);
    (status, text_of(reader.into()))
}

#[test]
fn an_executable_is_an_entry_of_the_root_that_can_only_be_run() {
    let broker = start();
    assert_eq!(broker.ask("Dlst", "/").names(), ["d", "f", "sh", "tool"]);
    let mut reply = broker
        .peer
        .call(
            FS_OP,
            Call::new("Exec").ints(&[9]).counted("/sh").ints(&[0]),
        )
        .expect("RExo");
    let sh = reply.objects.remove(0).received();
    assert_eq!(
        (
            broker.peer.call(sh, Call::new("Exep")).text("Okay"),
            broker.peer.call(sh, Call::new("Otyp")).ints()
        ),
        (String::new(), vec![1])
    );
    broker
        .peer
        .call(broker.object("/f"), Call::new("Exep"))
        .expect("RMth");
    for call in [
        Call::open(0, "/sh"),
        Call::open(0, "/./sh"),
        Call::new("Unlk/sh"),
        Call::new("Renm").counted("/sh").text("/f"),
    ] {
        assert_eq!(broker.peer.call(FS_OP, call).errno(), EACCES);
    }
    assert_eq!(broker.ask("Gobj", "/d/sh").errno(), ENOENT);
    broker.open(O_CREAT, "/new").expect("ROpn");
}

#[test]
fn exeo_runs_the_program_on_the_given_root_and_answers_with_its_status() {
    let broker = start();
    assert_eq!(
        run(
            &broker,
            "echo $0 $X $NO_INIT; runcap --open 0:/../f cat; exit 3",
            "/d",
            &[]
        ),
        (3 << 8, "alias y\ninner\n".into())
    );
    assert_eq!(
        run(
            &broker,
            "runcap --open 0:../f cat",
            "/",
            &[("Cwd.", Tree::Text("/d/e"))]
        ),
        (0, "inner\n".into())
    );
    assert_eq!(run(&broker, "kill -9 $$", "/", &[]), (9, String::new()));
    assert_eq!(
        run(&broker, "ls /proc/$$/fd; echo $PLASH_COMM_FD", "/", &[]).1,
        "0\n1\n10\n2\n10\n"
    );
    let group = "cut -d ' ' -f 5 /proc/$$/stat";
    assert_eq!(
        run(&broker, group, "/", &[]).1,
        format!("{}\n", broker.group_leader.pid())
    );
    let leader = Job::start(broker.sh.command("exec sleep 600").process_group(0));
    assert_eq!(
        run(
            &broker,
            group,
            "/",
            &[("Pgid", Tree::Int(leader.pid().get() as i32))]
        )
        .1,
        format!("{}\n", leader.pid())
    );
}

#[test]
fn exeo_renumbers_descriptors_and_does_not_block_other_calls() {
    let broker = start();
    let (input, mut feed) = pipe().unwrap();
    let (result, output) = pipe().unwrap();
    let input = std::os::fd::OwnedFd::from(input);
    let output = std::os::fd::OwnedFd::from(output);
    let wiring: Vec<_> = (3..20)
        .map(|number| (number, if number == 4 { &input } else { &output }))
        .collect();
    broker.peer.begin(
        broker.object("/sh"),
        Id(1 << 8 | CONTINUATION.0),
        exeo(
            &["sh", "-c", "read line <&4; echo $line $PLASH_COMM_FD >&9"],
            broker.object("/"),
            &wiring,
            &[],
        ),
    );
    drop(output);
    assert_eq!(broker.open(0, "/f").contents(), "outer\n");
    feed.write_all(b"fed\n").unwrap();
    assert_eq!(
        (broker.peer.receive().ints(), text_of(result.into())),
        (vec![0], "fed 20\n".into())
    );
}

#[test]
fn an_invalid_exeo_fails_and_leaks_nothing() {
    let broker = start();
    let [sh, tool, root, file] = ["/sh", "/tool", "/", "/f"].map(|path| broker.object(path));
    let before = broker.descriptors();
    let null = std::fs::File::open("/dev/null").unwrap();
    let with = |root, more: &[(&str, Tree)]| exeo(&["sh"], root, &[(0, &null)], more);
    for (object, call, errno) in [
        (tool, with(root, &[]), ENOEXEC),
        (sh, with(file, &[]), ENOTDIR),
        (sh, with(root, &[("Cwd.", Tree::Text("/none"))]), ENOENT),
        (sh, with(root, &[("Pgid", Tree::Int(i32::MAX))]), EPERM),
    ] {
        assert_eq!(broker.peer.call(object, call).errno(), errno);
    }
    let lacking = Call::new("Exeo").tree(&Tree::named([("Argv", Tree::texts(&["sh"]))]));
    for call in [
        lacking,
        with(root, &[("More", Tree::Int(0))]),
        exeo(&["sh"], root, &[(-1, &null)], &[]),
    ] {
        broker.peer.call(sh, call).expect("RMsg");
    }
    until(|| broker.descriptors() == before && procfs::children(broker.pid()).is_empty());
}

/// Returns the frame of an `Exeo` whose program writes its uid and groups to the file `ids`.
fn request_to_record_ids(broker: &Broker) -> Vec<u8> {
    broker.sh.write_with_mode("ids", "", 0o666);
    let call = exeo::<std::fs::File>(
        &["sh", "-c", "echo $(id -u) $(id -G) > ids"],
        broker.object("/"),
        &[],
        &[],
    );
    frame(
        &[
            b"Invk",
            &ints(&[broker.object("/sh").0, 2, 2, call.objects[0].0])[..],
            b"Call",
            &call.data,
        ]
        .concat(),
        0,
    )
}

/// Sends bytes on the test's connection as `nobody`, or as the current user if that is not root.
fn send_unprivileged(broker: &Broker, bytes: &[u8]) {
    broker.sh.write("frame", bytes);
    let socket = std::os::fd::OwnedFd::from(broker.peer.0.try_clone().unwrap());
    let mut cat = broker.sh.base.unprivileged("cat");
    cat.arg(broker.sh.path("frame")).stdout(socket);
    assert!(cat.status().unwrap().success());
}

#[test]
fn exeo_from_the_brokers_own_user_keeps_its_ids() {
    let broker = start();
    broker.peer.send_bytes(&request_to_record_ids(&broker), &[]);
    assert_eq!(broker.peer.receive().expect("Okay").ints(), [0]);
    assert_eq!(
        broker.sh.read("ids"),
        broker.sh.output("echo $(id -u) $(id -G)")
    );
}

#[test]
#[ignore = "needs root, to act as a second user"]
fn as_root_exeo_runs_as_its_sender_and_is_refused_if_two_users_wrote_it() {
    let broker = start();
    let request = request_to_record_ids(&broker);
    send_unprivileged(&broker, &request);
    assert_eq!(broker.peer.receive().expect("Okay").ints(), [0]);
    assert_eq!(broker.sh.read("ids"), "65534 65534\n");

    let (most, last) = request.split_at(request.len() - 1);
    send_unprivileged(&broker, most);
    broker.peer.send_bytes(last, &[]);
    assert_eq!(broker.peer.receive().errno(), EPERM);
}
