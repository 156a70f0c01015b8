//! Direct sessions between graph neighbours. Of each pair, the earlier name dials.

use std::collections::BTreeSet;
use std::time::Duration;

use futures::future::try_join_all;
use quorate_net::topology::{MASTER, natural_order};
use quorate_net::{Fault, FaultKind};

use super::client::dial::Address;
use super::client::redial::Dialer;
use super::{Endpoint, Patience};

impl Endpoint {
    /// Before a job, whose graph may be another. Sessions stay, and one that has ended may open again.
    pub(crate) fn expect_neighbours(&self) {
        let mut table = self.shared.peer_table();
        table.complete = false;
        for port in 0..table.peers.len() {
            let name = table.peers[port].name.clone();
            if name != MASTER && table.sessions.ports()[port].has_ended() {
                table.reassign(port, &name);
            }
        }
    }

    /// Opens a session with each neighbour that a master has introduced, by name and address.
    pub(crate) fn call_neighbours(
        &self,
        neighbours: impl IntoIterator<Item = (impl AsRef<str>, impl AsRef<str>)>,
        patience: Patience,
    ) -> Result<(), Fault> {
        for (name, address) in neighbours {
            self.add_neighbour(name.as_ref(), Address::parse(address.as_ref())?, patience);
        }
        self.shared.peer_table().complete = true;
        Ok(())
    }

    /// True if this side dials. A restarted neighbour may have a new address.
    fn add_neighbour(&self, name: &str, address: Address, patience: Patience) -> bool {
        let mut table = self.shared.peer_table();
        let (port, dials) = (
            table.register(name),
            natural_order(&self.shared.name, name).is_lt(),
        );
        if dials && table.peers[port].address.replace(address).is_none() {
            let dialer = Dialer::new(&self.shared, false, patience);
            self.reactor.spawn(dialer.keep_connected(port));
        }
        dials
    }

    /// Sets what a worker with no master would otherwise hear from one.
    pub(crate) fn set_own_terms(&self, job: String, timeout: f64) {
        let mut table = self.shared.peer_table();
        (table.terms.job, table.patience) = (job, Some(timeout));
    }

    /// Learns who is at each address, opens the sessions, and gives the names in worker order.
    pub(crate) fn find_neighbours(
        &self,
        addresses: &[String],
        patience: Patience,
    ) -> Result<Vec<String>, Fault> {
        let addresses = addresses.iter().map(|address| Address::parse(address));
        let addresses: Vec<Address> = addresses.collect::<Result<_, _>>()?;
        let seen = std::cell::RefCell::new(BTreeSet::from([self.shared.name.clone()]));
        let find = async |address: &Address| {
            let name = self.ask(address, "", patience).await?;
            if name.is_empty() {
                return Err(Fault::new(format!(
                    "{address} is a master. Give it as --master."
                )));
            }
            if !seen.borrow_mut().insert(name.clone()) {
                return Err(Fault::new(format!(
                    "the name {name} occurs twice among this worker and its neighbours. Give each its own --name, and list each once."
                )));
            }
            let dials = self.add_neighbour(&name, address.clone(), patience);
            self.shared.peer_table().complete = seen.borrow().len() > addresses.len();
            if !dials {
                // Otherwise this side would wait in vain for a neighbour that does not list it.
                self.ask(address, &name, patience).await?;
            }
            Ok(name)
        };
        let found = self.reactor.wait(async {
            tokio::select! {
                biased;
                found = try_join_all(addresses.iter().map(find)) => found,
                fault = self.first_ending() => Err(fault),
            }
        });
        // A neighbour that is being refused should hear why before this process ends.
        let mut names =
            found.inspect_err(|_| self.wait_at_most(Duration::from_millis(200), |_| false))?;
        names.sort_by(|a, b| natural_order(a, b));
        Ok(names)
    }

    /// The name of the worker at `address`. With a `callee`, that worker must also list this one.
    async fn ask(
        &self,
        address: &Address,
        callee: &str,
        patience: Patience,
    ) -> Result<String, Fault> {
        let mut dialer = Dialer::new(&self.shared, false, patience);
        loop {
            match dialer.call(address, callee, None).await {
                Ok(opened) => return Ok(opened.welcome.name),
                Err(failure) => drop(dialer.retry_or_fail(address, failure).map_err(Fault::new)?),
            }
            dialer.back_off().await;
        }
    }

    async fn first_ending(&self) -> Fault {
        let ended = self.shared.until(|table| {
            let mut ports = table.sessions.ports().iter().zip(&table.peers);
            ports.find_map(|(port, peer)| {
                Some(
                    Fault::new(port.ending()?)
                        .of_kind(FaultKind::LostPeer)
                        .at(&peer.name),
                )
            })
        });
        ended.await
    }
}
