//! Direct streams between graph neighbours.
//!
//! Each dials the other, which tells both that the other lists them too. They then keep the
//! stream that the earlier name dialled.

use futures::future::try_join_all;
use quorate_admm::Fault;
use quorate_admm::topology::natural_order;

use super::connection::{Connection, Patience, dial};
use super::door::{Door, turn_away};
use super::packets::packet::Kind;
use super::packets::{Hello, Welcome};

/// Connects to the workers at `addresses`, and gives their names and streams in worker order.
pub(crate) async fn join_neighbours(
    mut door: Door,
    name: &str,
    job: &str,
    addresses: &[String],
    patience: Patience,
) -> Result<Vec<(String, Connection)>, Fault> {
    let mut callers = Vec::new();
    let admit = |(hello, connection): (Hello, Connection)| {
        if hello.job != job {
            turn_away(
                connection,
                &hello.name,
                "its job differs. Give every worker the same job file.".into(),
            );
            return None;
        }
        connection.send(Kind::Welcome(Welcome {
            name: name.into(),
            ..Welcome::default()
        }));
        Some((hello.name, connection))
    };
    let mut dialling = try_join_all(
        addresses
            .iter()
            .map(|address| dial(address, "a neighbour", name, job, patience)),
    );
    let dialled = loop {
        tokio::select! {
            dialled = &mut dialling => break dialled?,
            caller = door.next_caller() => callers.extend(admit(caller)),
        }
    };
    let mut dialled: Vec<(String, Connection)> = dialled
        .into_iter()
        .map(|(link, welcome)| (welcome.name, link))
        .collect();
    dialled.sort_by(|a, b| natural_order(&a.0, &b.0));
    let names: Vec<String> = dialled.iter().map(|(name, _)| name.clone()).collect();
    check_distinct(name, &names)?;

    let mut joined = Vec::new();
    for (neighbour, mut ours) in dialled {
        let theirs = loop {
            for (stranger, connection) in
                callers.extract_if(.., |(caller, _)| !names.contains(caller))
            {
                turn_away(connection, &stranger, not_listed(name, &stranger));
            }
            if let Some(position) = callers.iter().position(|(caller, _)| *caller == neighbour) {
                break callers.swap_remove(position).1;
            }
            // A neighbour writes only after its own call is admitted, so anything now is bad news.
            tokio::select! {
                biased;
                caller = door.next_caller() => callers.extend(admit(caller)),
                packet = ours.next() => return Err(match packet {
                    Ok(Kind::Refusal(refusal)) => Fault::new(refusal.reason),
                    Ok(_) => Fault::protocol("a packet came out of turn").at(&neighbour),
                    Err(reason) => Fault::new(reason).at(&neighbour),
                }),
            }
        };
        let (kept, spare) = if natural_order(name, &neighbour).is_lt() {
            (ours, theirs)
        } else {
            (theirs, ours)
        };
        tokio::spawn(spare.hold());
        joined.push((neighbour, kept));
    }
    let own = name.to_owned();
    callers
        .into_iter()
        .for_each(|(caller, connection)| turn_away(connection, &caller, not_listed(name, &caller)));
    door.shut(move |caller| not_listed(&own, caller));
    Ok(joined)
}

fn not_listed(host: &str, caller: &str) -> String {
    format!("{host} does not list {caller} as a neighbour. List each edge at both ends.")
}

fn check_distinct(own: &str, sorted: &[String]) -> Result<(), Fault> {
    let repeated = sorted
        .windows(2)
        .find(|pair| pair[0] == pair[1])
        .map(|pair| &pair[0]);
    match repeated.or(sorted.iter().find(|name| *name == own)) {
        Some(name) => Err(Fault::new(format!(
            "the name {name} occurs twice among this worker and its neighbours. Give each its own --name, and list each once."
        ))),
        None => Ok(()),
    }
}
