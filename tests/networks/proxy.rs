//! A TCP proxy on loopback that injects faults. It counts bytes, not time, so that they land mid-run.

use std::io::{ErrorKind, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use crate::support::eventually;

#[derive(Clone, Copy, Default)]
pub struct Faults {
    /// Cut each connection once the caller has sent this many bytes on it.
    pub cut_after: Option<usize>,
    /// Cut a connection whose caller has been silent for this long.
    pub cut_idle: Option<Duration>,
    /// Once callers have sent this many bytes in all, pass nothing on until released.
    pub hold_after: Option<usize>,
}

#[derive(Default)]
struct State {
    faults: Faults,
    /// All that callers have sent.
    heard: Vec<u8>,
    cuts: usize,
    connections: usize,
    /// This many of the first connections stay open, but carry nothing.
    silenced: usize,
    closed: bool,
}

impl State {
    fn is_holding(&self) -> bool {
        !self.closed && (self.faults.hold_after).is_some_and(|limit| self.heard.len() >= limit)
    }
}

pub struct Proxy {
    pub address: String,
    state: Arc<Mutex<State>>,
}

impl Proxy {
    pub fn to(target: &str, faults: Faults) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap().to_string();
        let state = Arc::new(Mutex::new(State {
            faults,
            ..State::default()
        }));
        let (shared, target) = (Arc::clone(&state), target.to_owned());
        std::thread::spawn(move || {
            for caller in listener.incoming().flatten() {
                if shared.lock().unwrap().closed {
                    return;
                }
                if let Ok(callee) = TcpStream::connect(&target) {
                    join(caller, callee, &shared);
                }
            }
        });
        Self { address, state }
    }

    /// A proxy that holds up its run a few dozen rounds in.
    pub fn holding(target: &str) -> Self {
        let hold_after = Some(6000);
        Self::to(
            target,
            Faults {
                hold_after,
                ..Faults::default()
            },
        )
    }

    pub fn await_hold(&self) {
        let is_holding = || self.state.lock().unwrap().is_holding();
        eventually("the proxy to hold", || is_holding().then_some(()));
    }

    pub fn release(&self) {
        self.state.lock().unwrap().faults.hold_after = None;
    }

    /// Makes the open connections swallow everything, as when a machine loses power.
    pub fn silence(&self) {
        let mut state = self.state.lock().unwrap();
        state.silenced = state.connections;
    }

    pub fn cuts(&self) -> usize {
        self.state.lock().unwrap().cuts
    }

    pub fn has_heard(&self, text: &str) -> bool {
        let heard = &self.state.lock().unwrap().heard;
        heard
            .windows(text.len())
            .any(|bytes| bytes == text.as_bytes())
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.state.lock().unwrap().closed = true;
        let _ = TcpStream::connect(&self.address);
    }
}

fn join(caller: TcpStream, callee: TcpStream, state: &Arc<Mutex<State>>) {
    let mut locked = state.lock().unwrap();
    let number = locked.connections;
    locked.connections += 1;
    caller.set_read_timeout(locked.faults.cut_idle).unwrap();
    for (from, to, is_caller) in [(&caller, &callee, true), (&callee, &caller, false)] {
        let _ = to.set_nodelay(true);
        let (from, to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
        let state = Arc::clone(state);
        std::thread::spawn(move || {
            let is_cut = pump(&from, &to, is_caller, number, &state);
            state.lock().unwrap().cuts += usize::from(is_cut);
            if number >= state.lock().unwrap().silenced {
                let _ = (from.shutdown(Shutdown::Both), to.shutdown(Shutdown::Both));
            } else {
                while !state.lock().unwrap().closed {
                    std::thread::sleep(Duration::from_millis(20));
                }
            }
        });
    }
}

/// Copies one way until the connection ends. True if a fault ended it.
fn pump(
    mut from: &TcpStream,
    mut to: &TcpStream,
    is_caller: bool,
    number: usize,
    state: &Mutex<State>,
) -> bool {
    let cut_after = state.lock().unwrap().faults.cut_after;
    let mut allowance = cut_after.filter(|_| is_caller).unwrap_or(usize::MAX);
    let mut buffer = vec![0; 1 << 16];
    while allowance > 0 {
        let bytes = match from.read(&mut buffer) {
            Ok(0) => return false,
            Ok(count) => &buffer[..count.min(allowance)],
            Err(error) => {
                return matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut);
            }
        };
        allowance -= bytes.len();
        if is_caller {
            state.lock().unwrap().heard.extend(bytes);
        }
        while is_caller && state.lock().unwrap().is_holding() {
            std::thread::sleep(Duration::from_millis(2));
        }
        let is_silenced = number < state.lock().unwrap().silenced;
        if !is_silenced && to.write_all(bytes).is_err() {
            return false;
        }
    }
    true
}
