//! Each method of the objects for files, directories and symbolic links on disk.

use std::fs::File;
use std::io::Write;
use std::os::unix::net::UnixDatagram;

use libc::*;

use super::{Broker, Call};

#[test]
fn directory_objects_are_traversed_and_read_one_component_at_a_time() {
    let broker = Broker::start("mkdir d; echo text > d/f; ln -s d/f link");
    let call = |object, call| broker.peer.call(object, call);
    let root = broker.ask("Grtd", "").object();
    let directory = call(root, Call::new("Otrad")).object();
    let link = call(root, Call::new("Otralink")).object();
    let file = call(directory, Call::new("Otraf")).object();
    assert_eq!(
        [file, directory, link].map(|object| call(object, Call::new("Otyp")).expect("Okay").ints()),
        [[1], [2], [3]]
    );
    let stats =
        [file, directory, link].map(|object| call(object, Call::new("Osta")).expect("Okay").ints());
    assert_eq!(
        stats.map(|stat| (stat.len(), stat[2] as u32 & S_IFMT)),
        [(13, S_IFREG), (13, S_IFDIR), (13, S_IFLNK)]
    );
    assert_eq!(
        call(root, Call::new("Olst")).expect("Okay").names(),
        ["d", "link"]
    );
    assert_eq!(call(link, Call::new("Ordl")).text("Okay"), "d/f");
    assert_eq!(
        call(file, Call::new("Oopn").ints(&[0])).contents(),
        "text\n"
    );
    for (object, method, errno) in [
        (link, Call::new("Oopn").ints(&[0]), ELOOP),
        (link, Call::new("Ochm").ints(&[0o777]), EOPNOTSUPP),
        (directory, Call::new("Oopn").ints(&[O_PATH]), EISDIR),
        (file, Call::new("Ordl"), EINVAL),
        (file, Call::new("Olst"), ENOTDIR),
        (root, Call::new("Otranone"), ENOENT),
    ] {
        assert_eq!(call(object, method).errno(), errno);
    }
}

#[test]
fn a_directory_is_changed_through_its_object_which_follows_a_rename() {
    let broker = Broker::start("mkdir d");
    let okay = |object, call| broker.peer.call(object, call).expect("Okay");
    let root = broker.object("/");
    let directory = broker.ask("Gdir", "/d").object();
    okay(root, Call::new("Ornm").counted("d").text("e").object(root));
    for flags in [O_WRONLY | O_EXCL, O_WRONLY | O_APPEND] {
        File::from(
            okay(directory, Call::new("Ocre").ints(&[flags, 0o600]).text("f"))
                .files
                .remove(0),
        )
        .write_all(b"x")
        .unwrap();
    }
    assert_eq!(
        broker
            .peer
            .call(directory, Call::new("Ocre").ints(&[O_EXCL, 0]).text("f"))
            .errno(),
        EEXIST
    );
    for name in ["kept", "gone"] {
        okay(directory, Call::new("Omkd").ints(&[0o700]).text(name));
    }
    okay(directory, Call::new("Osym").counted("link").text("f"));
    okay(
        directory,
        Call::new("Olnk").counted("f").text("hard").object(root),
    );
    okay(
        directory,
        Call::new("Ornm").counted("link").text("soft").object(root),
    );
    okay(directory, Call::new("Ounlf"));
    okay(directory, Call::new("Ormdgone"));
    let server = UnixDatagram::unbound().unwrap();
    let client = UnixDatagram::unbound().unwrap();
    okay(directory, Call::new("Obndsocket").file(&server));
    okay(broker.object("/e/socket"), Call::new("Ocon").file(&client));
    assert_eq!(
        (
            client.send(b"hi").unwrap(),
            server.recv(&mut [0; 9]).unwrap()
        ),
        (2, 2)
    );
    for object in [directory, broker.object("/hard")] {
        okay(object, Call::new("Ochm").ints(&[0o751]));
        okay(object, Call::new("Outm").ints(&[1, 0, 2, 0]));
    }
    let look = "cd root; stat -c '%a %X %Y' e hard; find . | sort | xargs; readlink soft; cat hard";
    assert_eq!(
        broker.sh.output(look),
        "751 1 2\n751 1 2\n. ./e ./e/kept ./e/socket ./hard ./soft\nf\nxx"
    );
}
