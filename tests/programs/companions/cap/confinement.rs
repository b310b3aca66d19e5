//! No request reaches a file outside the root, or makes a forbidden change.

use std::fs;
use std::os::unix::net::{UnixDatagram, UnixListener};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use libc::*;

use super::peer::Tree;
use super::{Broker, Call, FAB_MAKER, FS_OP, FS_OP_MAKER};
use crate::support::{Job, RunResult, Shell, mode};

/// Runs `check` three times: with `openat2` available, missing (ENOSYS) and denied (EPERM).
fn on_each_kernel(layout: &str, check: impl Fn(&Broker)) {
    check(&Broker::start(layout));
    #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
    for errno in [ENOSYS, EPERM] {
        let calls = [&crate::support::seccomp::NEWER_CALLS[..], &[SYS_openat2]].concat();
        check(&Broker::launch(layout, "", |command| {
            crate::support::seccomp::denying(&calls, &[], errno, || Job::start(command))
        }));
    }
}

#[test]
fn dot_dot_and_symlinks_cannot_escape_the_root() {
    let layout = "mkdir d; echo inside > f; ln -s ../secret up; ln -s $PWD/../secret absolute; ln -s .. d/parent; ln -s ../../.. d/far
        ln -s / d/root; ln -s loop loop; ln -s b a; ln -s a b; ln -s f l0; for n in $(seq 100); do ln -s l$((n - 1)) l$n; done";
    on_each_kernel(layout, |broker| {
        let outside = broker.sh.path("secret").display().to_string();
        for path in [
            "/../secret",
            "/d/../../secret",
            "/up",
            "/absolute",
            "/d/parent/../secret",
            "/d/far/secret",
            "/d/root/../secret",
            &outside,
        ] {
            assert_eq!(broker.open(0, path).errno(), ENOENT, "{path}");
            assert_eq!(
                broker
                    .peer
                    .call(FS_OP, Call::new("Link").counted("/stolen").text(path))
                    .tag
                    == "RLnk",
                ["/up", "/absolute"].contains(&path)
            );
            assert_eq!(broker.open(0, "/stolen").errno(), ENOENT);
            broker.ask("Unlk", "/stolen");
        }
        for path in ["/f", "/../../f", "/d/far/f", "/d/root/f", "/l99"] {
            assert_eq!(broker.open(0, path).contents(), "inside\n");
        }
        assert_eq!(
            ["/loop", "/a/x", "/l100"].map(|path| broker.open(0, path).errno()),
            [ELOOP; 3]
        );
        broker
            .open(O_WRONLY | O_CREAT | O_TRUNC, "/up")
            .expect("ROpn");
        assert_eq!(
            (
                broker.sh.read("secret"),
                broker.sh.path("root/secret").exists()
            ),
            ("secret\n".into(), true)
        );
    });
}

#[test]
fn no_name_given_to_an_object_escapes_the_root() {
    let broker = Broker::start("echo inside > f; ln -s ../secret up");
    let root = broker.object("/");
    for name in ["..", ".", "", "../secret", "/etc", "f\0"] {
        for call in [
            Call::new("Otra").text(name),
            Call::new("Ounl").text(name),
            Call::new("Ocre").ints(&[O_RDWR, 0]).text(name),
            Call::new("Osym").counted(name).text("x"),
            Call::new("Olnk").counted(name).text("new").object(root),
            Call::new("Ornm").counted("f").text(name).object(root),
        ] {
            assert_eq!(broker.peer.call(root, call).errno(), EINVAL, "{name}");
        }
    }
    assert_eq!(
        broker
            .peer
            .call(
                root,
                Call::new("Ocre").ints(&[O_RDWR | O_TRUNC, 0]).text("up")
            )
            .errno(),
        ELOOP
    );

    // An object does not follow a link that takes its file's place.
    let file = broker.object("/f");
    broker.sh.output("mv root/up root/f");
    assert_eq!(
        broker.peer.call(file, Call::new("Oopn").ints(&[0])).errno(),
        ELOOP
    );
    assert_eq!(
        broker
            .peer
            .call(file, Call::new("Ochm").ints(&[0o777]))
            .errno(),
        EOPNOTSUPP
    );
    broker
        .peer
        .call(file, Call::new("Outm").ints(&[1, 0, 1, 0]))
        .expect("Okay");
    assert_eq!(
        broker.sh.output("cat secret; find secret -mtime +1"),
        "secret\n"
    );
}

#[test]
fn a_directory_that_is_moved_out_of_the_root_stops_answering() {
    on_each_kernel(
        "mkdir -p a/b; echo inside > a/b/f; echo decoy > a/secret",
        |broker| {
            let directory = broker.object("/a/b");
            let file = broker.object("/a/b/f");
            broker.ask("Chdr", "/a/b").expect("RSuc");
            broker.sh.output("mv root/a/b b");
            assert_eq!(broker.open(0, "../secret").contents(), "decoy\n");
            for (object, call) in [
                (FS_OP, Call::open(0, "f")),
                (FS_OP, Call::open(O_CREAT, "new")),
                (directory, Call::new("Olst")),
                (file, Call::new("Oopn").ints(&[0])),
            ] {
                assert_eq!(broker.peer.call(object, call).errno(), ENOENT);
            }
        },
    );
}

#[test]
fn renames_that_race_with_lookups_cannot_escape_the_root() {
    on_each_kernel(
        "mkdir -p a/b c; echo decoy > a/secret; echo decoy > c/secret; ln -s .. link",
        |broker| {
            let is_done = AtomicBool::new(false);
            let moves = [
                ("root/a/b", "b"),
                ("b", "root/a/b"),
                ("root/c", "root/kept"),
                ("root/link", "root/c"),
                ("root/c", "root/link"),
                ("root/kept", "root/c"),
            ];
            let moves = moves.map(|(from, to)| (broker.sh.path(from), broker.sh.path(to)));
            let texts: Vec<_> = thread::scope(|scope| {
                scope.spawn(|| {
                    for (from, to) in moves.iter().cycle().take(5_000_000) {
                        if is_done.load(Relaxed) {
                            break;
                        }
                        fs::rename(from, to).unwrap();
                    }
                });
                let replies = ["/a/b/../secret", "/c/secret"]
                    .iter()
                    .cycle()
                    .take(3000)
                    .map(|path| broker.open(0, path));
                let texts = replies
                    .filter(|reply| reply.tag == "ROpn")
                    .map(|reply| reply.contents())
                    .collect();
                is_done.store(true, Relaxed);
                texts
            });
            assert!(!texts.is_empty() && texts.iter().all(|text| text == "decoy\n"));
        },
    );
}

#[test]
fn read_only_refuses_every_change_by_every_way() {
    let broker = Broker::launch(
        "mkdir d; echo text > f; mkfifo fifo",
        "--read-only",
        Job::start,
    );
    let _listener = UnixListener::bind(broker.sh.path("root/server")).unwrap();
    let socket = UnixDatagram::unbound().unwrap();
    let look = || {
        broker
            .sh
            .output("find root -printf '%p %m %s %n %T@ %C@\\n' | sort")
    };
    let before = look();
    let root = broker.object("/");
    let file = broker.object("/f");
    let made = broker
        .peer
        .call(
            FAB_MAKER,
            Call::new("Mkfb")
                .tree(&Tree::named([("r", Tree::Object(0))]))
                .object(root),
        )
        .object();
    let indirect = broker
        .peer
        .call(FS_OP_MAKER, Call::new("Mkfs").object(made))
        .object();
    let mut changes = Vec::new();
    for (fs_op, top) in [(FS_OP, ""), (indirect, "/r")] {
        let [f, d, new, fifo, server] =
            ["f", "d", "new", "fifo", "server"].map(|name| format!("{top}/{name}"));
        let opens = [O_WRONLY, O_RDWR, O_ACCMODE, O_TRUNC, O_WRONLY | O_CREAT]
            .map(|flags| Call::open(flags, &f));
        let others = [
            Call::open(O_CREAT, &new),
            Call::open(O_RDWR, &fifo),
            Call::new("Mkdr").ints(&[0o700]).text(&new),
            Call::new("Chmd").ints(&[0o700]).text(&f),
            Call::new("Utim").ints(&[0; 5]).text(&d),
            Call::new("Renm").counted(&new).text(&f),
            Call::new("Link").counted(&new).text(&f),
            Call::new("Syml").counted(&new).text(&f),
            Call::new("Unlk").text(&f),
            Call::new("Rmdr").text(&d),
            Call::new("Fbnd").text(&new).file(&socket),
            Call::new("Fcon").text(&server).file(&socket),
        ];
        changes.extend(opens.into_iter().chain(others).map(|call| (fs_op, call)));
        assert_eq!(
            broker.peer.call(fs_op, Call::open(0, &f)).contents(),
            "text\n"
        );
    }
    let on_root = [
        Call::new("Ocre").ints(&[0, 0]).text("new"),
        Call::new("Omkd").ints(&[0]).text("new"),
        Call::new("Osym").counted("new").text("f"),
        Call::new("Ornm").counted("f").text("new").object(root),
        Call::new("Olnk").counted("f").text("new").object(root),
        Call::new("Ounlf"),
        Call::new("Ormdd"),
        Call::new("Obndnew").file(&socket),
    ];
    changes.extend(on_root.map(|call| (root, call)));
    for object in [root, file] {
        changes.push((object, Call::new("Ochm").ints(&[0])));
        changes.push((object, Call::new("Outm").ints(&[0; 4])));
    }
    changes.extend([
        (file, Call::new("Oopn").ints(&[O_TRUNC])),
        (broker.object("/server"), Call::new("Ocon").file(&socket)),
    ]);
    for (object, call) in changes {
        let name = call.data.escape_ascii().to_string();
        assert_eq!(broker.peer.call(object, call).errno(), EROFS, "{name}");
    }
    assert_eq!(look(), before);
}

#[test]
fn no_set_id_file_is_made_and_none_is_written_or_linked() {
    let broker = Broker::start("echo text > f; echo text > tool; chmod 4755 tool");
    let call = |call| broker.peer.call(FS_OP, call);
    call(Call::new("Open").ints(&[O_CREAT, 0o6755]).text("/new")).expect("ROpn");
    assert_eq!(mode(broker.sh.path("root/new")), 0o755);
    for refused in [
        Call::new("Chmd").ints(&[0o4755]).text("/f"),
        Call::new("Chmd").ints(&[0o2755]).text("/f"),
        Call::open(O_RDWR, "/tool"),
        Call::open(O_CREAT | O_TRUNC, "/tool"),
        Call::new("Link").counted("/copy").text("/tool"),
    ] {
        assert_eq!(call(refused).errno(), EPERM);
    }
    assert_eq!(broker.open(0, "/tool").contents(), "text\n");
}

#[test]
fn opening_a_fifo_does_not_block_the_broker() {
    let broker = Broker::start("mkfifo fifo");
    assert_eq!(broker.open(O_WRONLY, "/fifo").errno(), ENXIO);
    assert_eq!(broker.open(O_RDONLY, "/fifo").contents(), "");
}

#[test]
#[ignore = "needs root, to create a device"]
fn as_root_a_device_is_neither_opened_nor_changed() {
    let broker = Broker::start("mknod null c 1 3");
    let root = broker.object("/");
    for (object, call) in [
        (FS_OP, Call::open(0, "/null")),
        (FS_OP, Call::open(O_CREAT, "/null")),
        (root, Call::new("Ocre").ints(&[0, 0]).text("null")),
    ] {
        assert_eq!(broker.peer.call(object, call).errno(), EACCES);
    }
    assert_eq!(
        broker
            .peer
            .call(FS_OP, Call::new("Chmd").ints(&[0o666]).text("/null"))
            .errno(),
        EPERM
    );
}

#[test]
#[ignore = "needs a mount namespace"]
fn a_procfs_mounted_inside_the_root_is_refused() {
    let sh = Shell::new();
    let line = "mkdir -p root/proc; mount --rbind /proc root/proc; exec runcap --root root runcap --open 0:/proc/self/environ cat";
    RunResult::of(&mut sh.isolated(line)).assert_failed(111, "(EACCES)");
}
