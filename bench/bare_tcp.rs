//! The floor under a round: 100 doubles to each of 4 processes over loopback TCP, and back.
//! Prints the seconds per round.

use std::io::{Read, Result, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Command;
use std::time::Instant;

fn main() -> Result<()> {
    let argument = std::env::args().nth(1).unwrap_or_default();
    let mut message = [0; 800];
    let Ok(rounds) = argument.parse::<u32>() else {
        let mut master = TcpStream::connect(argument)?;
        master.set_nodelay(true)?;
        while master.read_exact(&mut message).is_ok() {
            master.write_all(&message)?;
        }
        return Ok(());
    };
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let mut workers = Vec::new();
    for _ in 0..4 {
        let address = listener.local_addr()?.to_string();
        Command::new(std::env::current_exe()?).arg(address).spawn()?;
        let (worker, _) = listener.accept()?;
        worker.set_nodelay(true)?;
        workers.push(worker);
    }
    let started = Instant::now();
    for _ in 0..rounds {
        for worker in &mut workers {
            worker.write_all(&message)?;
        }
        for worker in &mut workers {
            worker.read_exact(&mut message)?;
        }
    }
    println!("{}", started.elapsed().as_secs_f64() / f64::from(rounds));
    Ok(())
}
