//! The four factory objects, and objects that a client implements.

use libc::*;

use super::peer::{CONTINUATION, Tree};
use super::{
    Broker, CONN_MAKER, Call, FAB_MAKER, FS_OP, FS_OP_MAKER, Id, Peer, Reply, UNION_MAKER,
};

impl Broker {
    fn fs_op_on(&self, directory: Id) -> Id {
        self.peer
            .call(FS_OP_MAKER, Call::new("Mkfs").object(directory))
            .object()
    }

    fn union(&self, first: Id, second: Id) -> Reply {
        self.peer
            .call(UNION_MAKER, Call::new("Mkud").object(first).object(second))
    }

    fn fabricate(&self, entries: &[(&str, Id)]) -> Reply {
        let tree = Tree::named(
            (0..)
                .zip(entries)
                .map(|(index, &(name, _))| (name, Tree::Object(index))),
        );
        self.peer.call(
            FAB_MAKER,
            entries
                .iter()
                .fold(Call::new("Mkfb").tree(&tree), |call, entry| {
                    call.object(entry.1)
                }),
        )
    }
}

#[test]
fn a_new_fs_op_has_its_own_root_and_no_current_directory() {
    let broker = Broker::start("mkdir d; echo outer > f; echo inner > d/f; ln -s /f d/link");
    let inner = broker.fs_op_on(broker.object("/d"));
    for path in ["/f", "/../f", "/link"] {
        assert_eq!(
            broker.peer.call(inner, Call::open(0, path)).contents(),
            "inner\n"
        );
    }
    assert_eq!(broker.peer.call(inner, Call::open(0, "f")).errno(), EACCES);
    for other in [broker.object("/f"), FS_OP] {
        assert_eq!(
            broker
                .peer
                .call(FS_OP_MAKER, Call::new("Mkfs").object(other))
                .errno(),
            ENOTDIR
        );
    }
}

#[test]
fn in_a_union_the_first_wins_and_directories_merge() {
    let broker = Broker::start(
        "mkdir -p a/both a/dir b/both b/file; for it in a/x b/x b/y a/both/p b/both/q a/file b/dir; do echo $it > $it; done",
    );
    let first = broker.object("/a");
    let union = broker.union(first, broker.object("/b")).object();
    let call = |call| broker.peer.call(broker.fs_op_on(union), call);
    for (path, text) in [
        ("/x", "a/x\n"),
        ("/y", "b/y\n"),
        ("/both/p", "a/both/p\n"),
        ("/both/q", "b/both/q\n"),
        ("/file", "a/file\n"),
    ] {
        assert_eq!(call(Call::open(0, path)).contents(), text);
    }
    assert_eq!(
        call(Call::new("Dlst/")).entries(),
        ["both", "dir", "file", "x", "y"].map(|name| (name.to_owned(), 0, 0))
    );
    assert_eq!(call(Call::new("Dlst/dir")).entries(), []);
    let mut stat = broker.peer.call(first, Call::new("Osta")).ints();
    stat[3] = 0;
    assert_eq!(broker.peer.call(union, Call::new("Osta")).ints(), stat);
    for change in [
        Call::open(O_CREAT, "/new"),
        Call::new("Unlk/x"),
        Call::new("Mkdr").ints(&[0]).text("/both/new"),
        Call::new("Renm").counted("/new").text("/dir/none"),
    ] {
        assert_eq!(call(change).errno(), EACCES);
    }
    call(Call::open(O_WRONLY | O_CREAT, "/y")).expect("ROpn");
    assert_eq!(broker.union(first, broker.object("/a/x")).errno(), ENOTDIR);
}

#[test]
fn a_fabricated_directory_has_just_its_entries() {
    let broker = Broker::start("mkdir d; echo one > f; echo two > d/g");
    let file = broker.object("/f");
    let directory = broker.object("/d");
    let made = broker
        .fabricate(&[("key", file), ("etc", directory)])
        .object();
    let call = |call| broker.peer.call(broker.fs_op_on(made), call);
    assert_eq!(
        call(Call::new("Dlst/")).entries(),
        [("etc".into(), 0, 0), ("key".into(), 0, 0)]
    );
    assert_eq!(
        ["/etc/../key", "/etc/g"].map(|path| call(Call::open(0, path)).contents()),
        ["one\n", "two\n"]
    );
    assert_eq!(
        [
            call(Call::open(0, "/etc/../f")).errno(),
            call(Call::open(O_CREAT, "/new")).errno()
        ],
        [ENOENT, EACCES]
    );
    assert_eq!(broker.peer.call(made, Call::new("Osta")).ints()[2], 0o40777);
    for (entries, errno) in [
        (&[("..", file)][..], EINVAL),
        (&[("a/b", file)], EINVAL),
        (&[("a", FS_OP)], EINVAL),
        (&[("a", file); 2], EEXIST),
    ] {
        assert_eq!(broker.fabricate(entries).errno(), errno);
    }
}

#[test]
fn nesting_and_sizes_are_limited() {
    let broker = Broker::start("mkdir d");
    let root = broker.object("/");
    let deep = (0..16).fold(root, |inner, _| broker.fabricate(&[("d", inner)]).object());
    assert_eq!(
        [
            broker.fabricate(&[("d", deep)]).errno(),
            broker.union(deep, root).errno()
        ],
        [ELOOP; 2]
    );
    let wide = (0..6).fold(root, |half, _| broker.union(half, half).object());
    assert_eq!(broker.union(wide, root).errno(), ELOOP);

    assert_eq!(
        broker
            .peer
            .call(broker.fs_op_on(wide), Call::open(0, &"/d/..".repeat(100)))
            .errno(),
        ELOOP
    );

    let make = |tree: Call| {
        broker
            .peer
            .call(FAB_MAKER, Call::new("Mkfb").text(tree.data).object(root))
    };
    // The cases are an array that contains itself once, one that does so a thousand times, and
    // invalid references.
    for blob in [
        vec![2, 1, 2],
        [vec![2, 1000], vec![2; 1000]].concat(),
        vec![2, 1, 800],
        vec![2, i32::MAX],
        vec![7],
        vec![-6],
    ] {
        make(Call::default().ints(&blob)).expect("RMsg");
    }
    make(Call::default().tree(&Tree::named([("a", Tree::Object(1))]))).expect("RMsg");

    let names: Vec<_> = (0..15_000).map(|number| number.to_string()).collect();
    let large = || {
        make(Call::default().tree(&Tree::named(
            names.iter().map(|name| (&**name, Tree::Object(0))),
        )))
    };
    let held = large().object();
    assert_eq!(large().errno(), ENOMEM);
    broker.fork().call(FS_OP, Call::new("Gdir/d")).object();
    broker.peer.release(held);
    large().object();
}

#[test]
fn a_new_connection_exports_what_it_is_given_and_relays_calls_both_ways() {
    let broker = Broker::start("echo text > f");
    let first = &broker.peer;
    let mut made = first
        .call(
            CONN_MAKER,
            Call::new("Mkco")
                .ints(&[1])
                .object(broker.object("/f"))
                .object(Id::ours(5)),
        )
        .expect("Okay");
    let second = Peer::new(made.files.remove(0));
    let seconds = made.objects[0].received();
    // The second peer's index 0 is taken by the export that `Mkco` declared, so its continuation
    // uses 1.
    let continuation = Id(1 << 8 | CONTINUATION.0);
    second.begin(Id(0), continuation, Call::new("Oopn").ints(&[0]));
    assert_eq!(second.receive().contents(), "text\n");

    let file = std::fs::File::open(broker.sh.path("root/f")).unwrap();
    second.begin(Id(1 << 8), continuation, Call::new("Ping").file(&file));
    let call = first.receive();
    assert_eq!(
        (
            call.target,
            &call.data[..],
            call.files.len(),
            call.objects[0].0 & 0xff
        ),
        (Id(5 << 8), &b"Ping"[..], 1, 2)
    );
    first.invoke(
        call.objects[0].received(),
        Call::new("Pong").object(seconds),
    );
    assert_eq!(second.receive().expect("Pong").objects, [Id(0)]);

    first.invoke(seconds, Call::new("Note"));
    assert_eq!(second.receive().expect("Note").target, Id(0));
    second.release(Id(1 << 8));
    assert_eq!(first.receive().expect("Drop").target, Id(5 << 8));

    // When the callee's connection closes, the caller sees its continuation dropped.
    first.begin(seconds, CONTINUATION, Call::new("Ping"));
    second.receive();
    drop(second);
    assert_eq!(first.receive().expect("Drop").target, Id(0));
    assert_eq!(
        first
            .call(CONN_MAKER, Call::new("Mkco").ints(&[-1]))
            .errno(),
        EINVAL
    );

    first.invoke(call.objects[0].received(), Call::new("Pong"));
    first.assert_closed();
}

/// Takes the broker's call on one of our objects, and returns its continuation.
#[track_caller]
fn called(peer: &Peer, object: Id, method: &str) -> Id {
    let call = peer.receive().expect("Call");
    assert_eq!(
        (call.target, String::from_utf8_lossy(&call.data)),
        (object.received(), method.into())
    );
    call.objects[0].received()
}

#[test]
fn a_clients_own_directory_is_called_in_turn_and_nobody_else_waits_for_it() {
    let broker = Broker::start("echo real > f");
    let peer = &broker.peer;
    let other = broker.fork();
    let directory = Id::ours(1);
    let file = Id::ours(2);
    peer.begin(
        FS_OP_MAKER,
        CONTINUATION,
        Call::new("Mkfs").object(directory),
    );
    peer.invoke(
        called(peer, directory, "Otyp"),
        Call::new("Okay").ints(&[2]),
    );
    let ours = peer.receive().object();

    peer.begin(ours, CONTINUATION, Call::new("Stat").ints(&[0]).text("/x"));
    let pending = called(peer, directory, "Otrax");
    assert_eq!(other.call(FS_OP, Call::open(0, "/f")).contents(), "real\n");
    peer.invoke(pending, Call::new("Okay").object(file));
    peer.invoke(called(peer, file, "Otyp"), Call::new("Okay").ints(&[1]));
    peer.invoke(called(peer, file, "Osta"), Call::new("Okay").ints(&[7; 13]));
    assert_eq!(peer.receive().expect("Drop").target, file.received());
    assert_eq!(peer.receive().expect("RSta").ints(), [7; 13]);

    for (answer, errno) in [
        (Some(Call::new("Fail").ints(&[EPERM])), EPERM),
        (Some(Call::new("Okay")), EPROTO),
        (Some(Call::new("Huh?")), ENOSYS),
        (None, EIO),
    ] {
        peer.begin(ours, CONTINUATION, Call::open(0, "/x"));
        let pending = called(peer, directory, "Otrax");
        match answer {
            Some(answer) => peer.invoke(pending, answer),
            None => peer.release(pending),
        }
        assert_eq!(peer.receive().errno(), errno);
    }
    for index in 10..42 {
        peer.begin(ours, Id(index << 8 | 2), Call::open(0, "/x"));
        called(peer, directory, "Otrax");
    }
    assert_eq!(broker.open(0, "/f").errno(), EAGAIN);
    assert_eq!(other.call(FS_OP, Call::open(0, "/f")).contents(), "real\n");
}

#[test]
fn an_answer_that_nobody_awaits_is_dropped_at_once() {
    let broker = Broker::start(":");
    let peer = &broker.peer;
    let directory = Id::ours(1);
    let other = Peer::new(
        peer.call(
            CONN_MAKER,
            Call::new("Mkco")
                .ints(&[0])
                .object(FS_OP_MAKER)
                .object(directory),
        )
        .files
        .remove(0),
    );
    other.begin(Id(0), CONTINUATION, Call::new("Mkfs").object(Id(1 << 8)));
    let pending = called(peer, directory, "Otyp");
    drop(other);
    assert_eq!(peer.receive().expect("Drop").target, directory.received());
    peer.invoke(
        pending,
        Call::new("Okay").object(pending).object(Id::ours(2)),
    );
    assert_eq!(peer.receive().expect("Drop").target, Id(2 << 8));
}

#[test]
fn too_many_references_from_one_connection_do_not_close_another() {
    let broker = Broker::start(":");
    let other = Peer::new(
        broker
            .peer
            .call(CONN_MAKER, Call::new("Mkco").ints(&[0]).object(Id::ours(1)))
            .files
            .remove(0),
    );
    other.begin(
        Id(0),
        CONTINUATION,
        (0..1023)
            .fold(Call::new("Many"), |call, _| call.object(Id(0)))
            .object(Id::ours(9)),
    );
    other.assert_closed();
    broker.peer.receive().expect("Drop");

    let other = Peer::new(
        broker
            .peer
            .call(
                CONN_MAKER,
                Call::new("Mkco")
                    .ints(&[0])
                    .object(Id::ours(1))
                    .object(FS_OP),
            )
            .files
            .remove(0),
    );
    other.begin(
        Id(0),
        CONTINUATION,
        (0..1023).fold(Call::new("Many"), |call, _| call.object(Id(1 << 8))),
    );
    other.receive().expect("Drop");
    assert_eq!(broker.ask("Gcwd", "").errno(), EACCES);

    let made = Call::new("Mkco")
        .ints(&[0])
        .object(Id::ours(2))
        .object(CONN_MAKER)
        .object(FS_OP);
    let other = Peer::new(broker.peer.call(CONN_MAKER, made).files.remove(0));
    other.begin(Id(1 << 8), Id(0), Call::new("Mkco").ints(&[1024]));
    other.call(Id(2 << 8), Call::new("Gcwd")).errno();
    assert_eq!(broker.ask("Gcwd", "").errno(), EACCES);
}
