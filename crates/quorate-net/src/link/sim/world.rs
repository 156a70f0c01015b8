//! The simulated machines and connections. Each machine runs the real [`Sessions`].

use std::collections::BTreeMap;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::Conditions;
use super::faults::{Damage, Mishap, schedule};
use crate::link::far_ends;
use crate::link::sessions::Sessions;
use crate::wire::{Greeting, Piece};

/// A node and one of its ports.
type End = (usize, usize);

/// Events happen by time, then in order of creation.
type Appointment = (u64, u64);

enum Message {
    Hello(Greeting),
    Welcome(Greeting),
    Piece(Piece),
}

/// Where an event names a connection, it is void once that connection has broken.
enum Event {
    Wake(usize),
    Arrive(End, u64, Message),
    Dial(End, u64),
    Expire(End),
    Strike(Mishap),
    Revive(usize),
}

/// One end of the wire between two nodes.
struct Socket {
    far: End,
    /// How many connections there have been on this wire.
    connection: u64,
    /// Messages on one connection never overtake each other.
    last_arrival: f64,
    blocked_until: f64,
}

pub(super) struct Machine {
    pub(super) sessions: Sessions,
    pub(super) alive: bool,
    /// Whether the process has reached its ending, and only lingers.
    pub(super) ended: bool,
    sockets: Vec<Socket>,
    /// When this node's last piece has left it.
    busy_until: f64,
}

pub(super) struct World {
    pub(super) conditions: Conditions,
    pub(super) now: f64,
    pub(super) machines: Vec<Machine>,
    pub(super) damage: Damage,
    rng: ChaCha8Rng,
    events: BTreeMap<Appointment, Event>,
    created: u64,
    tokens: u64,
}

impl World {
    /// All nodes start connected, and are about to wake.
    pub(super) fn new(conditions: Conditions, peers: &[Vec<usize>]) -> Self {
        let socket = |far| Socket {
            far,
            connection: 0,
            last_arrival: 0.0,
            blocked_until: 0.0,
        };
        let machine = |ends: Vec<End>| Machine {
            sessions: Sessions::default(),
            alive: false,
            ended: false,
            sockets: ends.into_iter().map(socket).collect(),
            busy_until: 0.0,
        };
        let mut world = Self {
            rng: ChaCha8Rng::seed_from_u64(conditions.seed),
            conditions,
            now: 0.0,
            machines: far_ends(peers).into_iter().map(machine).collect(),
            damage: Damage::default(),
            events: BTreeMap::new(),
            created: 0,
            tokens: 0,
        };
        (0..peers.len()).for_each(|node| world.boot(node));
        for (node, port) in (0..peers.len()).flat_map(|node| ends(node, peers[node].len())) {
            let (peer, far_port) = world.socket((node, port)).far;
            let greeting = world.machines[peer].sessions.greeting(far_port);
            let sessions = &mut world.machines[node].sessions;
            sessions.meet(port, &greeting);
            while sessions.transmit().is_some() {}
        }
        let ports: Vec<usize> = peers.iter().map(Vec::len).collect();
        for (time, mishap) in schedule(&world.conditions, &ports) {
            world.schedule(time, Event::Strike(mishap));
        }
        world
    }

    fn boot(&mut self, node: usize) {
        let machine = &mut self.machines[node];
        (machine.sessions, machine.alive) = (Sessions::default(), true);
        for _ in &machine.sockets {
            self.tokens += 1;
            machine.sessions.open(self.tokens, self.now);
        }
        self.wake_at(self.now, node);
    }

    fn socket(&mut self, (node, port): End) -> &mut Socket {
        &mut self.machines[node].sockets[port]
    }

    fn ends_of(&self, node: usize) -> impl Iterator<Item = End> + use<> {
        ends(node, self.machines[node].sockets.len())
    }

    fn schedule(&mut self, time: f64, event: Event) -> Appointment {
        self.created += 1;
        // Non-negative floats sort like their bits.
        let appointment = (time.to_bits(), self.created);
        self.events.insert(appointment, event);
        appointment
    }

    pub(super) fn wake_at(&mut self, time: f64, node: usize) -> Appointment {
        self.schedule(time, Event::Wake(node))
    }

    pub(super) fn is_due(&self, appointment: Appointment) -> bool {
        self.events.contains_key(&appointment)
    }

    /// Puts on the wire what a node's sessions have to send.
    pub(super) fn flush(&mut self, node: usize) {
        while let Some((port, piece)) = self.machines[node].sessions.transmit() {
            self.put((node, port), Message::Piece(piece));
        }
    }

    fn put(&mut self, from: End, message: Message) {
        let (size, travel) = match &message {
            Message::Piece(piece) if piece.number > 0 => {
                (piece.data.len(), self.conditions.travel_time(&mut self.rng))
            }
            _ => (0, self.conditions.latency),
        };
        let busy_until = &mut self.machines[from.0].busy_until;
        *busy_until = busy_until.max(self.now) + size as f64 / self.conditions.bandwidth;
        let arrival = *busy_until + travel;
        let socket = self.socket(from);
        socket.last_arrival = socket.last_arrival.max(arrival);
        let (time, event) = (
            socket.last_arrival,
            Event::Arrive(socket.far, socket.connection, message),
        );
        self.schedule(time, event);
    }

    /// Handles events until one concerns a node's process, and gives that node.
    pub(super) fn advance(&mut self) -> Option<usize> {
        loop {
            let ((time, _), event) = self.events.pop_first()?;
            self.now = f64::from_bits(time);
            match event {
                Event::Wake(node) => return Some(node),
                Event::Arrive(end, connection, message) => {
                    if self.socket(end).connection == connection {
                        self.arrive(end, message);
                        return Some(end.0);
                    }
                }
                Event::Dial(end, connection) => {
                    if self.socket(end).connection == connection {
                        self.dial(end);
                    }
                }
                Event::Expire((node, port)) => {
                    let sessions = &mut self.machines[node].sessions;
                    sessions.expire(port, self.now, self.conditions.patience);
                    return Some(node);
                }
                Event::Strike(mishap) => self.strike(mishap),
                Event::Revive(node) => {
                    self.boot(node);
                    self.ends_of(node).for_each(|end| self.cut(end));
                }
            }
        }
    }

    fn arrive(&mut self, end @ (node, port): End, message: Message) {
        let sessions = &mut self.machines[node].sessions;
        match message {
            Message::Piece(piece) => sessions.hear(port, piece),
            // A dialler that gave up while it waited hangs up, as a real socket would.
            Message::Welcome(_) if sessions.ports()[port].has_ended() => self.cut(end),
            Message::Welcome(greeting) => {
                sessions.meet(port, &greeting);
                self.damage.reconnections += 1;
            }
            Message::Hello(_) if sessions.ports()[port].has_ended() => {}
            Message::Hello(greeting) => {
                sessions.meet(port, &greeting);
                let welcome = Message::Welcome(sessions.greeting(port));
                self.put(end, welcome);
            }
        }
        self.flush(node);
    }

    /// A dial that cannot get through waits for the partition to heal. A revival dials afresh.
    fn dial(&mut self, end @ (node, port): End) {
        let &mut Socket {
            far,
            connection,
            blocked_until,
            ..
        } = self.socket(end);
        let (ours, theirs) = (&self.machines[node], &self.machines[far.0]);
        if blocked_until > self.now {
            self.schedule(blocked_until, Event::Dial(end, connection));
        } else if ours.alive && theirs.alive && !ours.sessions.ports()[port].has_ended() {
            self.put(end, Message::Hello(ours.sessions.greeting(port)));
        }
    }

    /// Breaks a wire's connection. The earlier node dials again.
    fn cut(&mut self, end: End) {
        let far = self.socket(end).far;
        for end @ (node, port) in [end, far] {
            let socket = self.socket(end);
            (socket.connection, socket.last_arrival) = (socket.connection + 1, 0.0);
            let sessions = &mut self.machines[node].sessions;
            sessions.lose(port, self.now, "the connection broke".into());
            self.schedule(self.now + self.conditions.patience, Event::Expire(end));
        }
        let pause = 2.0 * self.conditions.latency * self.rng.random::<f64>();
        let event = Event::Dial(end.min(far), self.socket(end).connection);
        self.schedule(self.now + pause, event);
    }

    fn strike(&mut self, mishap: Mishap) {
        if self.machines.iter().all(|machine| machine.ended) {
            return;
        }
        match mishap {
            Mishap::Drop { node, port } => {
                self.damage.drops += 1;
                self.cut((node, port));
            }
            Mishap::Stall { node, seconds } => {
                self.damage.stalls += 1;
                let busy_until = &mut self.machines[node].busy_until;
                *busy_until = busy_until.max(self.now + seconds);
            }
            Mishap::Partition { side, seconds } => {
                self.damage.partitions += 1;
                let healed = self.now + seconds;
                let all: Vec<End> = (0..side.len())
                    .flat_map(|node| self.ends_of(node))
                    .collect();
                for end in all {
                    let socket = self.socket(end);
                    if side[end.0] != side[socket.far.0] {
                        socket.blocked_until = socket.blocked_until.max(healed);
                        self.cut(end);
                    }
                }
            }
            Mishap::Crash { node, seconds } => {
                let machine = &mut self.machines[node];
                if machine.alive && !machine.ended {
                    self.damage.crashes += 1;
                    machine.alive = false;
                    self.ends_of(node).for_each(|end| self.cut(end));
                    self.wake_at(self.now, node);
                    self.schedule(self.now + seconds, Event::Revive(node));
                }
            }
        }
    }
}

fn ends(node: usize, ports: usize) -> impl Iterator<Item = End> {
    (0..ports).map(move |port| (node, port))
}
