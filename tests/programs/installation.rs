//! Tests of `make install`, `make uninstall` and the Debian package: which files they install, that
//! the installed programs work together, and that the links in the documents resolve.

use std::fs;
use std::path::Path;

use crate::support::{
    Daemon, Job, SLEEP, Shell, assert_contains, program, programs, read, source, until,
};

/// Runs make on the programs under test, and installs into `st age/opt` in the scratch directory.
/// The space in that name and the strict umask check the Makefile's quoting and file modes.
fn make(sh: &Shell, arguments: &str) {
    sh.output(&format!(
        "umask 77; make -sC '{}' {arguments} BUILD='{}' DESTDIR=\"$PWD/st age\" PREFIX=/opt",
        source("").display(),
        program("perpd").with_file_name("").display()
    ));
}

/// Returns the targets of the inline links and images in a Markdown text, except for URLs.
fn relative_links(markdown: &str) -> Vec<&str> {
    let mut links = Vec::new();
    for rest in markdown.split("](").skip(1) {
        if let Some((target, _)) = rest.split_once(')')
            && !target.contains("://")
        {
            links.push(target);
        }
    }
    links
}

/// True if a heading in the Markdown text has this anchor, by the rules that GitHub uses.
fn has_anchor(markdown: &str, anchor: &str) -> bool {
    for line in markdown.lines().filter(|line| line.starts_with('#')) {
        let title = line.trim_start_matches('#').trim();
        let mut slug = title.to_lowercase().replace(' ', "-");
        slug.retain(|c| c.is_alphanumeric() || c == '-' || c == '_');
        if slug == anchor {
            return true;
        }
    }
    false
}

/// True if the file that `link` names exists, and has the heading that `link` names after a `#`.
fn link_resolves(document: &Path, link: &str) -> bool {
    let (path, anchor) = link.split_once('#').unwrap_or((link, ""));
    let target = if path.is_empty() {
        document.to_owned()
    } else {
        document.parent().unwrap().join(path.replace("%20", " "))
    };
    target.exists() && (anchor.is_empty() || has_anchor(&read(&target), anchor))
}

/// Checks every relative link in the Markdown files that are directly in `directory`.
#[track_caller]
fn assert_links_resolve(directory: &Path) {
    let mut checked = 0;
    let mut broken = Vec::new();
    for entry in fs::read_dir(directory).unwrap() {
        let document = entry.unwrap().path();
        if document.extension() != Some("md".as_ref()) {
            continue;
        }
        for link in relative_links(&read(&document)) {
            checked += 1;
            if !link_resolves(&document, link) {
                broken.push(format!("{}: {link}", document.display()));
            }
        }
    }
    assert!(checked > 0, "no links in {}", directory.display());
    assert!(broken.is_empty(), "broken links: {broken:#?}");
}

#[test]
fn links_resolve_in_the_documents_of_the_source_tree() {
    assert_links_resolve(&source(""));
    assert_links_resolve(&source("docs"));
}

#[test]
#[ignore = "needs make"]
fn links_resolve_in_the_installed_documents() {
    let sh = Shell::new();
    make(&sh, "install");
    assert_links_resolve(&sh.path("st age/opt/share/doc/perp-rs"));
}

#[test]
#[ignore = "needs make"]
fn links_resolve_when_docdir_and_mandir_are_overridden() {
    let sh = Shell::new();
    make(&sh, "install DOCDIR=/srv/docs MANDIR='/usr/man pages'");
    assert_links_resolve(&sh.path("st age/srv/docs"));
}

#[test]
#[ignore = "needs make and dpkg-dev"]
fn links_resolve_in_the_documents_of_the_debian_package() {
    let sh = Shell::new();
    // The package is uncompressed because compressing the debug programs would take minutes.
    let built = sh.run(&format!(
        "output=$PWD; cd '{}' && BUILD='{}' DPKG_DEB_COMPRESSOR_TYPE=none contrib/debian/build \"$output\"",
        source("").display(),
        program("perpd").with_file_name("").display()
    ));
    assert_eq!(built.code, 0, "{built:?}");
    sh.output("dpkg-deb --extract perp-rs_*.deb root");
    assert_links_resolve(&sh.path("root/usr/share/doc/perp-rs"));
}

#[test]
#[ignore = "needs make"]
fn installed_programs_boot_and_log_a_service_and_uninstall_removes_them() {
    let sh = Shell::new();
    make(&sh, "install");
    for name in programs().into_iter().chain(["tinylog_run".into()]) {
        assert_eq!(
            sh.output(&format!(
                "cd 'st age/opt'; stat -c %a sbin/{name} share/man/man8/{name}.8"
            )),
            "755\n644\n"
        );
    }
    assert_eq!(
        sh.output("find 'st age' -mindepth 1 ! -perm -o=r; find -L 'st age' -type l"),
        ""
    );

    sh.script(
        "perp/web/rc.main",
        "[ $1 = start ] || exit 0; echo hello; exec runtool -R c=0 sleep 600",
    );
    sh.script(
        "perp/web/rc.log",
        "[ $1 = start ] || exit 0; exec tinylog -t log",
    );
    let sbin = "\"$PWD/st age/opt/sbin\"";
    sh.output(&format!(
        "{sbin}/perp-setup perp \"$PWD/ctl\" 2> report; chmod +t perp/web"
    ));
    sh.output("sed -i 's|^directory=.*|directory=../../perpd-log|; s/^user=.*/user=no-such-user/' perp/.boot/rc.log");
    let mut boot = Job::start(&mut sh.command(&format!("exec env -i {sbin}/perpboot perp")));
    sh.await_text("perp/web/log/current", ": hello\n");
    until(|| {
        sh.run("perpls -b perp")
            .stdout
            .starts_with("[+ +++ +++]  web")
    });
    boot.terminate();
    assert_contains(&sh.read("perpd-log/current"), "all services have stopped");

    make(&sh, "uninstall");
    assert_eq!(sh.output("find 'st age' ! -type d"), "");
}

#[test]
#[ignore = "needs make"]
fn exactly_the_programs_in_perpbox_are_installed_as_links_to_it() {
    let sh = Shell::new();
    make(&sh, "install");
    assert_eq!(
        sh.output(
            "cd 'st age/opt/sbin'; find . -samefile perpbox ! -name perpbox -printf '%f\\n' | sort"
        ),
        sh.output("perpbox --list | sort")
    );
}

#[test]
#[ignore = "needs make"]
fn installing_over_a_running_perpd_leaves_it_able_to_upgrade() {
    let sh = Shell::new();
    make(&sh, "install");
    let names = sh.output("ls -A 'st age/opt/sbin'");
    let web = sh.base.service("web", SLEEP);
    let path = sh.path("st age/opt/sbin/perpd");
    let perpd = Daemon::from(&sh.base, &mut sh.base.command(&path));
    let main = perpd.await_sleep(&web);
    let executable = || fs::read_link(format!("/proc/{}/exe", perpd.pid())).unwrap();

    make(&sh, "install");
    assert_ne!(executable(), path);
    sh.output("'st age/opt/sbin/perpctl' -q reexec");
    assert_eq!(executable(), path);
    assert_eq!(perpd.await_sleep(&web), main);
    assert_eq!(sh.output("ls -A 'st age/opt/sbin'"), names);
}

#[test]
#[ignore = "needs make"]
fn a_build_for_another_processor_is_installed_without_being_run() {
    let sh = Shell::new();
    for name in programs() {
        sh.write(&format!("foreign/{name}"), &name);
    }
    let top = source("");
    let install = format!(
        "make -sC '{}' install BUILD=$PWD/foreign DESTDIR=$PWD/image",
        top.display()
    );
    let contents = "cd image/usr/local/sbin; ls -A | grep -c '^[.]'; cat perpd perptop";
    sh.output(&install);
    assert_eq!(sh.output(contents), "0\nperpboxperptop");

    // If a program is missing from the build, make must fail before it replaces any program.
    assert_ne!(
        sh.run(&format!(
            "echo new > foreign/perpbox; rm foreign/runcap; {install}"
        ))
        .code,
        0
    );
    assert_eq!(sh.output(contents), "0\nperpboxperptop");
}
