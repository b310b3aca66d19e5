//! A mock perpd, for states and faults in which a real perpd cannot be held.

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

pub struct MockDaemon {
    socket: PathBuf,
    done: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl MockDaemon {
    /// Listens on the base's control socket. For each request, the mock sends the bytes that `answer`
    /// returns, or closes the connection on `None`. Like perp 2.07, it knows only queries and commands.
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
            for client in listener.incoming().flatten() {
                if is_done.load(Ordering::SeqCst) {
                    break;
                }
                serve(client, &answer);
            }
        });
        Self {
            socket,
            done,
            thread: Some(thread),
        }
    }
}

/// Answers the requests of one client until either side closes the connection.
fn serve(mut client: UnixStream, answer: &impl Fn(Request) -> Option<Vec<u8>>) {
    while let Ok(bytes) = wire::receive(&client) {
        let (packet, _) = Packet::split(&bytes).unwrap();
        let request = Request::decode(packet).unwrap();
        let reply = match request {
            Request::Query(_) | Request::Command { .. } => answer(request),
            _ => Some(wire::code(libc::EPROTO)),
        };
        let Some(reply) = reply else { break };
        client.write_all(&reply).unwrap();
    }
}

impl Drop for MockDaemon {
    fn drop(&mut self) {
        self.done.store(true, Ordering::SeqCst);
        // A connection wakes the thread from `accept`, so that it sees the flag.
        let _ = UnixStream::connect(&self.socket);
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}
