//! A service directory in a scratch base, and fragments of shell for its scripts.

use std::fs;
use std::path::PathBuf;

use perp::proto::{Pid, ServiceKey};

use super::base::{chmod, write_file};
use super::{read, until};

pub const SLEEP: &str = "exec sleep 600";

/// A line of a script that waits until the test makes the file `go`.
pub const GATE: &str = "until [ -e go ]; do sleep 0.02; done";

/// A command that sends its first argument as sd_notify(3) does, and then runs any others.
pub const NOTIFY: &str = r#"perl -MSocket -e '
    socket S, AF_UNIX, SOCK_DGRAM, 0;
    send S, shift, 0, pack("S", AF_UNIX) . $ENV{NOTIFY_SOCKET} =~ s/^@/\0/r or die $!;
    exec @ARGV if @ARGV'"#;

/// A service directory. Its scripts note each call in `calls` and `log-calls`.
pub struct Service {
    pub path: PathBuf,
}

impl Service {
    pub fn main(self, start: &str, reset: &str) -> Self {
        self.write("rc.main", script("calls", start, reset), 0o755)
    }

    pub fn logger(self, start: &str) -> Self {
        self.write("rc.log", script("log-calls", start, ":"), 0o755)
    }

    /// A logger that appends to `log`.
    pub fn logged(self) -> Self {
        self.logger("exec cat >> log")
    }

    pub fn conf(self, text: &str) -> Self {
        self.set_conf(text);
        self
    }

    pub fn set_conf(&self, text: &str) {
        write_file(&self.file("service.conf"), text.as_bytes(), 0o644);
    }

    /// Any other script, in a subdirectory if need be.
    pub fn script(self, name: &str, body: &str) -> Self {
        fs::create_dir_all(self.file(name).parent().unwrap()).unwrap();
        self.write(name, format!("#!/bin/sh\n{body}\n"), 0o755)
    }

    pub fn write(self, name: &str, content: impl AsRef<[u8]>, mode: u32) -> Self {
        write_file(&self.file(name), content.as_ref(), mode);
        self
    }

    pub fn with(self, empty_file: &str) -> Self {
        self.touch(empty_file);
        self
    }

    pub fn inactive(self) -> Self {
        self.set_active(false);
        self
    }

    pub fn set_active(&self, active: bool) {
        chmod(&self.path, if active { 0o1755 } else { 0o755 });
    }

    pub fn touch(&self, name: &str) {
        fs::write(self.file(name), "").unwrap();
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.path.join(name)
    }

    pub fn key(&self) -> ServiceKey {
        ServiceKey::from(&fs::metadata(&self.path).unwrap())
    }

    pub fn lines(&self, name: &str) -> Vec<String> {
        read(self.file(name)).lines().map(str::to_owned).collect()
    }

    /// The pid that a file has on its first line, once it does.
    #[track_caller]
    pub fn await_pid(&self, name: &str) -> Pid {
        Pid::new(self.await_lines(name, 1)[0].parse().unwrap()).unwrap()
    }

    pub fn starts(&self) -> usize {
        self.lines("calls")
            .iter()
            .filter(|call| call.starts_with("start"))
            .count()
    }

    /// A file's first lines, once it has that many.
    #[track_caller]
    pub fn await_lines(&self, name: &str, count: usize) -> Vec<String> {
        until(|| read(self.file(name)).matches('\n').count() >= count);
        self.lines(name)[..count].to_vec()
    }
}

fn script(calls: &str, start: &str, reset: &str) -> String {
    format!(
        "#!/bin/sh\necho \"$*\" >> {calls}\nif [ \"$1\" = start ]; then\n{start}\nelse\n{reset}\nfi\n"
    )
}
