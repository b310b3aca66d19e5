//! Each method of fs_op.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::os::unix::fs::{MetadataExt, symlink};
use std::os::unix::net::{UnixDatagram, UnixListener, UnixStream};

use libc::*;
use nix::fcntl::{FcntlArg, fcntl};
use rustix::net::{AddressFamily, SocketFlags, SocketType, socket_with};

use super::peer::Tree;
use super::{Broker, Call, FS_OP, text_of};
use crate::support::{mode, read};

const LAYOUT: &str = "mkdir -p d/e; echo one > f; echo two > d/g; ln -s d/g link; ln -s /d/e deep; ln -s missing dangling";

#[test]
fn open_honours_its_flags() {
    let broker = Broker::start(LAYOUT);
    let file = |flags, path| File::from(broker.open(flags, path).expect("ROpn").files.remove(0));
    for (path, text) in [
        ("/f", "one\n"),
        ("//d/./g", "two\n"),
        ("/link", "two\n"),
        ("/deep/../g", "two\n"),
    ] {
        assert_eq!(broker.open(O_CLOEXEC | O_NOCTTY, path).contents(), text);
    }
    file(O_WRONLY | O_APPEND, "/f")
        .write_all(b"more\n")
        .unwrap();
    file(O_RDWR | O_CREAT | O_TRUNC, "/link")
        .write_all(b"2")
        .unwrap();
    file(O_WRONLY | O_CREAT | O_EXCL, "/d/new")
        .write_all(b"new")
        .unwrap();
    file(O_WRONLY | O_CREAT, "/dangling")
        .write_all(b"found")
        .unwrap();
    assert_eq!(
        broker.sh.output("cd root; cat f d/g d/new missing"),
        "one\nmore\n2newfound"
    );
    assert_eq!(mode(broker.sh.path("root/d/new")), 0o640);
    assert!(file(O_RDONLY, "/f").write(b"x").is_err());
    for flags in [0, O_NONBLOCK] {
        assert_eq!(
            fcntl(file(flags, "/f"), FcntlArg::F_GETFL).unwrap() & O_NONBLOCK,
            flags
        );
    }
    for (flags, path, errno) in [
        (0, "/none", ENOENT),
        (0, "", ENOENT),
        (0, "f", EACCES),
        (0, "/f/", ENOTDIR),
        (0, "/f/..", ENOTDIR),
        (0, "/f\0x", EINVAL),
        (0, &"/.".repeat(2048), ENAMETOOLONG),
        (0, &format!("/{}", "n".repeat(256)), ENAMETOOLONG),
        (O_CREAT, "/none/new", ENOENT),
        (O_CREAT, "/none/", EISDIR),
        (O_CREAT | O_EXCL, "/f", EEXIST),
        (O_CREAT | O_EXCL, "/deep", EEXIST),
        (O_NOFOLLOW, "/link", ELOOP),
        (O_DIRECTORY, "/f", ENOTDIR),
        (O_DIRECTORY, "/link", ENOTDIR),
        (O_WRONLY, "/d", EISDIR),
        (O_RDWR | O_TMPFILE, "/d", EOPNOTSUPP),
    ] {
        assert_eq!(broker.open(flags, path).errno(), errno, "{path}");
    }
}

#[test]
fn each_copy_has_a_current_directory_of_its_own() {
    let broker = Broker::start(LAYOUT);
    let peer = &broker.peer;
    let unset = broker.ask("Copy", "").object();
    broker.ask("Chdr", "/deep").expect("RSuc");
    assert_eq!(broker.ask("Gcwd", "").text("RCwd"), "/d/e");
    let copy = broker.ask("Copy", "").object();
    let forked = broker.fork();
    broker.ask("Chdr", "../../..").expect("RSuc");
    assert_eq!(
        (
            broker.ask("Gcwd", "").text("RCwd"),
            broker.open(0, "f").contents()
        ),
        ("/".into(), "one\n".into())
    );
    assert_eq!(peer.call(unset, Call::new("Gcwd")).errno(), EACCES);
    assert_eq!(peer.call(copy, Call::open(0, "../g")).contents(), "two\n");
    assert_eq!(forked.call(FS_OP, Call::new("Gcwd")).text("RCwd"), "/d/e");
    assert_eq!(
        [
            broker.ask("Chdr", "f").errno(),
            broker.ask("Chdr", "none").errno()
        ],
        [ENOTDIR, ENOENT]
    );

    let mut opened = broker.open(O_DIRECTORY, "/d").expect("RDfd");
    assert_eq!(
        File::from(opened.files.remove(0))
            .metadata()
            .unwrap()
            .rdev(),
        fs::metadata("/dev/null").unwrap().rdev()
    );
    peer.call(
        unset,
        Call::new("Fchd").object(opened.objects[0].received()),
    )
    .expect("Okay");
    assert_eq!(peer.call(unset, Call::new("Gcwd")).text("RCwd"), "/d");
    assert_eq!(
        peer.call(unset, Call::new("Fchd").object(broker.object("/d")))
            .errno(),
        ENOTDIR
    );
}

#[test]
fn stat_readlink_access_and_listings_match_the_disk() {
    let broker = Broker::start(&format!(
        "{LAYOUT}; truncate -s 4294967301 f; touch -d @1000 f"
    ));
    let stat = |nofollow, path| {
        broker
            .peer
            .call(FS_OP, Call::new("Stat").ints(&[nofollow]).text(path))
    };
    let metadata = fs::metadata(broker.sh.path("root/f")).unwrap();
    let expected = [
        metadata.dev(),
        metadata.ino(),
        metadata.mode().into(),
        1,
        metadata.uid().into(),
        metadata.gid().into(),
        0,
        5,
        metadata.blksize(),
        metadata.blocks(),
        1000,
        1000,
        metadata.ctime() as u64,
    ];
    assert_eq!(
        stat(0, "/f").expect("RSta").ints(),
        expected.map(|field| field as i32)
    );
    assert_eq!(
        [stat(0, "/link"), stat(1, "/link"), stat(1, "/deep/")]
            .map(|reply| reply.ints()[2] as u32 & S_IFMT),
        [S_IFREG, S_IFLNK, S_IFDIR]
    );
    assert_eq!(stat(0, "/dangling").errno(), ENOENT);

    assert_eq!(broker.ask("Rdlk", "/deep").text("RRdl"), "/d/e");
    assert_eq!(
        ["/f", "/d", "/none"].map(|path| broker.ask("Rdlk", path).errno()),
        [EINVAL, EINVAL, ENOENT]
    );
    let access = |path| {
        broker
            .peer
            .call(FS_OP, Call::new("Accs").ints(&[X_OK]).text(path))
    };
    assert_eq!(
        (access("/f").text("RAcc"), access("/dangling").errno()),
        (String::new(), ENOENT)
    );

    let entries = broker.ask("Dlst", "/").expect("RDls").entries();
    assert!(entries.contains(&("f".into(), 8, metadata.ino() as i32)));
    assert_eq!(
        ["d", "link"].map(|name| entries.iter().find(|entry| entry.0 == name).unwrap().1),
        [4, 10]
    );
    assert_eq!(
        (
            entries.len(),
            broker.ask("Dlst", "/deep").entries(),
            broker.ask("Dlst", "/f").errno()
        ),
        (5, vec![], ENOTDIR)
    );
    assert_eq!(
        [
            broker.ask("Gdir", "/f").errno(),
            broker.ask("Gobj", "/dangling").errno()
        ],
        [ENOTDIR, ENOENT]
    );
}

#[test]
fn entries_are_made_changed_moved_and_removed() {
    let broker = Broker::start(LAYOUT);
    let call = |call| broker.peer.call(FS_OP, call);
    let two = |tag, new, old| call(Call::new(tag).counted(new).text(old));
    let mkdir = |path| call(Call::new("Mkdr").ints(&[0o750]).text(path));
    mkdir("/deep/made/").expect("RMkd");
    for mode in [0, 0o750] {
        call(Call::new("Chmd").ints(&[mode]).text("/deep/made")).expect("RChm");
    }
    two("Renm", "/deep/made/moved", "/f").expect("RRnm");
    two("Link", "/hard", "/d/e/made/moved").expect("RLnk");
    two("Link", "/twin", "/dangling").expect("RLnk");
    two("Syml", "/soft", "any text").expect("RSym");
    call(Call::new("Chmd").ints(&[0o604]).text("/link")).expect("RChm");
    call(
        Call::new("Utim")
            .ints(&[0, 10, 1, 20, 999_999])
            .text("/link"),
    )
    .expect("RUtm");
    call(Call::new("Utim").ints(&[1, 30, 0, 40, 0]).text("/link")).expect("RUtm");
    assert_eq!(
        broker.sh.output("cd root; stat -c %a d/e/made d/g; stat -c %h hard; stat -c '%.6X %.6Y' d/g; stat -c %Y link; readlink soft twin; cat hard"),
        "750\n604\n2\n10.000001 20.999999\n40\nany text\nmissing\none\n"
    );
    let failures = [
        (mkdir("/"), EEXIST),
        (mkdir("/dangling"), EEXIST),
        (mkdir("/none/new"), ENOENT),
        (broker.ask("Rmdr", "/d"), ENOTEMPTY),
        (broker.ask("Rmdr", "/deep"), ENOTDIR),
        (broker.ask("Rmdr", "/d/e/.."), ENOTEMPTY),
        (broker.ask("Unlk", "/d"), EISDIR),
        (broker.ask("Unlk", "/hard/"), ENOTDIR),
        (two("Renm", "/new", "/f"), ENOENT),
        (two("Renm", "/new/", "/hard"), ENOTDIR),
        (two("Link", "/new/", "/hard"), ENOENT),
        (two("Syml", "/new/", "x"), ENOENT),
        (two("Link", "/.", "/hard"), EEXIST),
        (broker.ask("Rmdr", "/"), EBUSY),
        (broker.ask("Unlk", "/."), EISDIR),
        (two("Link", "/new", "/d"), EPERM),
        (
            call(
                Call::new("Utim")
                    .ints(&[0, 0, 1_000_000, 0, 0])
                    .text("/hard"),
            ),
            EINVAL,
        ),
    ];
    for (index, (reply, errno)) in failures.into_iter().enumerate() {
        assert_eq!(reply.errno(), errno, "case {index}");
    }
    broker.ask("Unlk", "/link").expect("RUnl");
    broker.ask("Unlk", "/deep/made/moved").expect("RUnl");
    broker.ask("Rmdr", "/deep/made/").expect("RRmd");
    assert_eq!(
        broker.sh.output("cd root; find d link 2>/dev/null | sort"),
        "d\nd/e\nd/g\n"
    );
}

#[test]
fn a_final_slash_or_dot_means_what_it_does_to_the_kernel() {
    let layout = "touch f g; mkdir d e; ln -s d to-d; ln -s f to-f; ln -s none dangling";
    let broker = Broker::start(&format!("{layout}; mkdir ../twin; cd ../twin; {layout}"));
    let twin = |path| format!("{}{path}", broker.sh.path("twin").display());
    let compare = |call: Call, by_kernel: std::io::Result<()>| {
        let what = String::from_utf8_lossy(&call.data).into_owned();
        let reply = broker.peer.call(FS_OP, call);
        let by_broker = if reply.tag == "Fail" {
            Some(reply.errno())
        } else {
            None
        };
        assert_eq!(
            by_broker,
            by_kernel.err().and_then(|error| error.raw_os_error()),
            "{what:?}"
        );
        if by_broker.is_none() {
            broker.sh.output(&format!(
                "for tree in root twin; do (cd $tree; rm -rf ./*; {layout}); done"
            ));
        }
    };
    let paths = [
        "/f",
        "/f/",
        "/d",
        "/d/",
        "/d/.",
        "/d/..",
        "/to-d/",
        "/to-f/",
        "/dangling/",
        "/none",
        "/none/",
    ];
    for path in paths {
        compare(Call::new("Unlk").text(path), fs::remove_file(twin(path)));
        compare(Call::new("Rmdr").text(path), fs::remove_dir(twin(path)));
        compare(
            Call::new("Mkdr").ints(&[0o755]).text(path),
            fs::create_dir(twin(path)),
        );
        compare(
            Call::new("Syml").counted(path).text("x"),
            symlink("x", twin(path)),
        );
        let socket = UnixDatagram::unbound().unwrap();
        compare(
            Call::new("Fbnd").text(path).file(&socket),
            UnixDatagram::bind(twin(path)).map(drop),
        );
        for new in ["/g", "/g/", "/e/", "/to-d/", "/new", "/new/"] {
            compare(
                Call::new("Renm").counted(new).text(path),
                fs::rename(twin(path), twin(new)),
            );
            compare(
                Call::new("Link").counted(new).text(path),
                fs::hard_link(twin(path), twin(new)),
            );
        }
    }
}

#[test]
fn sockets_are_bound_and_connected_and_a_full_queue_blocks_nothing() {
    let broker = Broker::start(LAYOUT);
    let mail = UnixDatagram::unbound().unwrap();
    broker
        .peer
        .call(FS_OP, Call::new("Fbnd/deep/mail").file(&mail))
        .expect("RFbd");
    UnixDatagram::unbound()
        .unwrap()
        .send_to(b"hi", broker.sh.path("root/d/e/mail"))
        .unwrap();
    assert_eq!(mail.recv(&mut [0; 9]).unwrap(), 2);

    let listener = UnixListener::bind(broker.sh.path("root/d/server")).unwrap();
    let connect = |path| {
        let socket = socket_with(
            AddressFamily::UNIX,
            SocketType::STREAM,
            SocketFlags::CLOEXEC,
            None,
        )
        .unwrap();
        (
            broker
                .peer
                .call(FS_OP, Call::new("Fcon").text(path).file(&socket)),
            UnixStream::from(socket),
        )
    };
    let (reply, mut client) = connect("/deep/../server");
    reply.expect("RFco");
    listener.accept().unwrap().0.write_all(b"x").unwrap();
    assert_eq!(client.read(&mut [0; 9]).unwrap(), 1);
    assert_eq!(connect("/f").0.errno(), ECONNREFUSED);
    rustix::net::listen(&listener, 0).unwrap();
    assert_eq!(
        (connect("/d/server").0.tag, connect("/d/server").0.errno()),
        ("RFco".into(), EAGAIN)
    );
}

#[test]
fn exec_takes_either_form_of_argv_and_answers_with_the_file() {
    let broker = Broker::start(&format!("{LAYOUT}; echo '#!/bin/sh' > d/g; chmod +x d/g"));
    let exec = |path| Call::new("Exec").ints(&[17]).counted(path);
    for call in [
        exec("/link").tree(&Tree::texts(&["g", "a b"])),
        exec("/link").ints(&[2]).counted("g").counted("a b"),
    ] {
        let mut reply = broker.peer.call(FS_OP, call).expect("RExe");
        assert_eq!(
            reply.data,
            Call::default()
                .counted("/proc/self/fd/17")
                .ints(&[2])
                .counted("g")
                .counted("a b")
                .data
        );
        assert_eq!(
            text_of(reply.files.remove(0)),
            read(broker.sh.path("root/d/g"))
        );
    }
    assert_eq!(
        ["/f", "/d", "/none"].map(|path| broker.peer.call(FS_OP, exec(path).ints(&[0])).errno()),
        [EACCES, EACCES, ENOENT]
    );
    assert_eq!(
        broker.peer.call(FS_OP, exec("/link").ints(&[5])).errno(),
        ENOSYS
    );
}
