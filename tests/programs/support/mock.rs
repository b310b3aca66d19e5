//! A stand-in for perpd, for the states and faults that a real one cannot be held in.

use std::fs;
use std::io::Write;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};

use perp::lasagna::pkt::Packet;
use perp::proto::Request;

use super::{Base, wire};

pub struct Mock {
    socket: PathBuf,
    done: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl Mock {
    /// Sends the bytes that `answer` gives for each request, or hangs up for `None`.
    /// Like perp 2.07, it knows only queries and commands.
    pub fn start(
        base: &Base,
        answer: impl Fn(Request) -> Option<Vec<u8>> + Send + 'static,
    ) -> Self {
        fs::create_dir_all(base.path.join(".control")).unwrap();
        let socket = base.path.join(".control/perpd.sock");
        let listener = UnixListener::bind(&socket).unwrap();
        let done = Arc::new(AtomicBool::new(false));
        let is_done = Arc::clone(&done);
        let thread = thread::spawn(move || {
            for mut client in listener
                .incoming()
                .flatten()
                .take_while(|_| !is_done.load(Ordering::SeqCst))
            {
                while let Ok(bytes) = wire::receive(&client) {
                    let request = Request::decode(Packet::split(&bytes).unwrap().0).unwrap();
                    let is_known = matches!(request, Request::Query(_) | Request::Command { .. });
                    let reply = if is_known {
                        answer(request)
                    } else {
                        Some(wire::code(libc::EPROTO))
                    };
                    let Some(reply) = reply else { break };
                    client.write_all(&reply).unwrap();
                }
            }
        });
        Self {
            socket,
            done,
            thread: Some(thread),
        }
    }
}

impl Drop for Mock {
    fn drop(&mut self) {
        self.done.store(true, Ordering::SeqCst);
        let _ = UnixStream::connect(&self.socket);
        let _ = self.thread.take().map(JoinHandle::join);
    }
}
