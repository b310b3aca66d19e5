//! A service directory in a scratch base, and fragments of shell for its scripts.

use std::fs;
use std::path::PathBuf;

use perp::proto::{Pid, ServiceKey};

use super::base::{chmod, write_file};
use super::{read, until};

/// Shell code for a main process that keeps running. `Daemon::await_sleep` waits for it.
pub const SLEEP: &str = "exec sleep 600";

/// Shell code that waits until the test creates the file `go` in the service directory.
pub const GATE: &str = "until [ -e go ]; do sleep 0.02; done";

/// A shell command that sends its first argument as sd_notify(3) does, and then executes the
/// remaining arguments, if there are any.
pub const NOTIFY: &str = r#"perl -MSocket -e '
    socket S, AF_UNIX, SOCK_DGRAM, 0;
    send S, shift, 0, pack("S", AF_UNIX) . $ENV{NOTIFY_SOCKET} =~ s/^@/\0/r or die $!;
    exec @ARGV if @ARGV'"#;

/// A service directory. Each time the generated `rc.main` runs, it appends its arguments to the file
/// `calls`, as in `start web` or `reset web exit 0`. The generated `rc.log` appends to `log-calls`.
pub struct Service {
    pub path: PathBuf,
}

impl Service {
    /// Writes `rc.main` with the given shell code for a start and for a reset.
    pub fn main(self, start: &str, reset: &str) -> Self {
        self.write("rc.main", script("calls", start, reset), 0o755)
    }

    /// Writes `rc.log` with the given shell code for a start.
    pub fn logger(self, start: &str) -> Self {
        self.write("rc.log", script("log-calls", start, ":"), 0o755)
    }

    /// Adds a logger that appends to the file `log`.
    pub fn logged(self) -> Self {
        self.logger("exec cat >> log")
    }

    /// Writes `service.conf`.
    pub fn conf(self, text: &str) -> Self {
        self.set_conf(text);
        self
    }

    pub fn set_conf(&self, text: &str) {
        write_file(&self.file("service.conf"), text.as_bytes(), 0o644);
    }

    /// Writes any other shell script, and creates its directory if necessary.
    pub fn script(self, name: &str, body: &str) -> Self {
        fs::create_dir_all(self.file(name).parent().unwrap()).unwrap();
        self.write(name, format!("#!/bin/sh\n{body}\n"), 0o755)
    }

    pub fn write(self, name: &str, content: impl AsRef<[u8]>, mode: u32) -> Self {
        write_file(&self.file(name), content.as_ref(), mode);
        self
    }

    /// Adds an empty file, such as `flag.down`.
    pub fn with(self, empty_file: &str) -> Self {
        self.touch(empty_file);
        self
    }

    pub fn inactive(self) -> Self {
        self.set_active(false);
        self
    }

    /// Sets or clears the directory's sticky bit, which marks a service as active.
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

    /// Waits for the first line of a file, and returns the pid on it.
    #[track_caller]
    pub fn await_pid(&self, name: &str) -> Pid {
        Pid::new(self.await_lines(name, 1)[0].parse().unwrap()).unwrap()
    }

    /// Counts the starts of the main process so far.
    pub fn starts(&self) -> usize {
        self.lines("calls")
            .iter()
            .filter(|call| call.starts_with("start"))
            .count()
    }

    /// Waits until a file has `count` complete lines, and returns those lines.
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
