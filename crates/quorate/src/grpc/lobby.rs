//! The master waits until all its workers have joined and read their data.

use std::future::poll_fn;
use std::task::Poll;

use futures::StreamExt;
use quorate_admm::Fault;
use quorate_admm::topology::natural_order;

use super::connection::{Connection, open_packet};
use super::door::{Door, turn_away};
use super::packets::Welcome;
use super::packets::packet::Kind;

/// A worker that is ready to start.
pub(crate) struct Member {
    pub(crate) name: String,
    /// Where its neighbours can reach it.
    pub(crate) address: String,
    pub(crate) connection: Connection,
}

struct Lobby {
    capacity: usize,
    /// Each with whether it is ready.
    present: Vec<(Member, bool)>,
    /// Workers that could not read their data. Each keeps its place until it comes back mended,
    /// so that the run ends everywhere rather than leaving late workers to wait for ever.
    failed: Vec<Fault>,
}

/// The workers in order. One that leaves before the start frees its place.
pub(crate) async fn gather(
    mut door: Door,
    capacity: usize,
    welcome: Welcome,
) -> Result<Vec<Member>, Fault> {
    let mut lobby = Lobby {
        capacity,
        present: Vec::new(),
        failed: Vec::new(),
    };
    while lobby.present.iter().filter(|(_, ready)| *ready).count() < capacity {
        tokio::select! {
            biased;
            (index, packet) = lobby.next_packet() => lobby.hear(index, packet),
            (hello, connection) = door.next_caller() => lobby.admit(hello.name, connection, &welcome),
        }
        if let Some(fault) = lobby.failed.first().filter(|_| lobby.taken() == capacity) {
            lobby
                .present
                .iter()
                .for_each(|(member, _)| member.connection.refuse(fault.to_string()));
            futures::future::join_all(
                lobby
                    .present
                    .drain(..)
                    .map(|(member, _)| member.connection.close()),
            )
            .await;
            return Err(fault.clone());
        }
    }
    let mut members: Vec<Member> = lobby
        .present
        .into_iter()
        .map(|(member, _)| member)
        .collect();
    members.sort_by(|a, b| natural_order(&a.name, &b.name));
    let names: Vec<String> = members.iter().map(|member| member.name.clone()).collect();
    door.shut(move |name| no_place(name, names.iter().any(|taken| taken == name), capacity));
    Ok(members)
}

fn no_place(name: &str, taken: bool, capacity: usize) -> String {
    match taken {
        true => format!("another worker is already named {name}. Give each its own --name."),
        false => format!("the run already has its {capacity} workers."),
    }
}

impl Lobby {
    fn taken(&self) -> usize {
        self.present.len() + self.failed.len()
    }

    async fn next_packet(&mut self) -> (usize, Result<Kind, String>) {
        poll_fn(|context| {
            for (index, (member, _)) in self.present.iter_mut().enumerate() {
                if let Poll::Ready(item) = member.connection.incoming.poll_next_unpin(context) {
                    return Poll::Ready((index, open_packet(item)));
                }
            }
            Poll::Pending
        })
        .await
    }

    fn admit(&mut self, name: String, connection: Connection, welcome: &Welcome) {
        self.failed
            .retain(|fault| fault.worker.as_ref() != Some(&name));
        let taken = self.present.iter().any(|(member, _)| member.name == name);
        if taken || self.taken() == self.capacity {
            return turn_away(connection, &name, no_place(&name, taken, self.capacity));
        }
        tracing::info!(
            "worker {name} joined ({} of {})",
            self.taken() + 1,
            self.capacity
        );
        connection.send(Kind::Welcome(welcome.clone()));
        self.present.push((
            Member {
                name,
                address: String::new(),
                connection,
            },
            false,
        ));
    }

    fn hear(&mut self, index: usize, packet: Result<Kind, String>) {
        if let (Ok(Kind::Ready(ready)), (member, is_ready)) = (&packet, &mut self.present[index]) {
            (member.address, *is_ready) = (ready.address.clone(), true);
            return;
        }
        let (
            Member {
                name, connection, ..
            },
            _,
        ) = self.present.swap_remove(index);
        match packet {
            Ok(Kind::Refusal(refusal)) => {
                tracing::info!("worker {name} cannot take part: {}", refusal.reason);
                self.failed.push(Fault::new(refusal.reason).at(&name));
            }
            Ok(_) => turn_away(connection, &name, "it sent a packet out of turn.".into()),
            Err(reason) => tracing::warn!("worker {name} left before the start: {reason}"),
        }
    }
}
