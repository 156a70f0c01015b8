//! The decoders of frames and checkpoints, and all behind them. A small job runs in the simulator with one
//! frame or file damaged. The input is a byte for the job, one for the victim, and then the edits.

use std::cell::Cell;
use std::path::{Path, PathBuf};

use async_trait::async_trait;
use bytes::Bytes;
use clap::Parser;
use futures::FutureExt;
use quorate_admm::worker::Worker;
use quorate_jobs::{AnyVerb, Consent, Job, Options, Source};
use quorate_net::checkpoint::{MemoryStore, Store};
use quorate_net::collective::{Responder, run_node};
use quorate_net::link::sim::{Conditions, SimLink, simulate};
use quorate_net::link::{Delivery, Link};
use quorate_net::topology::Placement;

/// A damaged count of steps must not keep a run going.
const MOST_FRAMES: usize = 500;
/// A checkpoint file's mark, format and owner, and its checksum.
const ENVELOPE: (usize, usize) = (44, 32);

const FILES: [(&str, &str); 4] = [
    ("a.csv", "x,g,y\n1,u,0\n2,v,1\n3,u,1\n4,v,0\n"),
    ("b.csv", "x,g,y\n2,u,1\n1,v,0\n5,u,0\n6,v,1\n"),
    (
        "a.lp",
        "min\n x + 2 z\nst\n pool: x >= 3\n own: x - z <= 1\nend",
    ),
    (
        "b.lp",
        "min\n 3 x + z\nst\n pool: x >= 1\n own: z >= 1\nend",
    ),
];
const JOBS: [&str; 10] = [
    "fit --target y --loss logistic",
    "--method cadmm fit --target y --l1 0.01",
    "--method async-cadmm fit --target y",
    "--method dadmm-s fit --target y",
    "fit --target y --path 2",
    "fit --formula y~rcs(x,3)+(1|g) --std-errors",
    "fit --formula Surv(x,y)~g --loss cox --baseline common --std-errors",
    "describe --by g",
    "solve --share pool --agree z",
    "--method admm solve --share pool --agree z",
];

#[derive(Parser)]
struct Line {
    #[command(flatten)]
    options: Options,
    #[command(subcommand)]
    verb: AnyVerb,
}

thread_local! {
    static CASES: Vec<Case> = JOBS.map(Case::new).into();
}

struct Case {
    job: Job,
    sources: Vec<Source>,
}

/// Each edit is four bytes: two for a place, one for what to do there, and a value.
fn damage(bytes: &mut Vec<u8>, edits: &[u8]) {
    for &[high, low, kind, value] in edits.as_chunks().0 {
        let at = usize::from(u16::from_be_bytes([high, low])) % (bytes.len() + 1);
        match kind % 8 {
            0 => bytes.truncate(at),
            1 => drop(bytes.drain(at..bytes.len().min(at + usize::from(value)))),
            _ if kind % 8 == 2 || at == bytes.len() => bytes.insert(at, value),
            _ => bytes[at] = value,
        }
    }
}

struct DamagingLink<'a> {
    link: SimLink,
    /// The frames that all nodes have sent.
    sent: &'a Cell<usize>,
    victim: usize,
    edits: &'a [u8],
}

#[async_trait(?Send)]
impl Link for DamagingLink<'_> {
    fn send(&mut self, port: usize, frame: Bytes) {
        let (number, mut bytes) = (self.sent.replace(self.sent.get() + 1), frame.to_vec());
        if number == self.victim {
            damage(&mut bytes, self.edits);
        } else if number > MOST_FRAMES {
            bytes.clear();
        }
        self.link.send(port, bytes.into());
    }

    async fn receive(&mut self) -> Delivery {
        self.link.receive().await
    }

    fn try_receive(&mut self) -> Option<Delivery> {
        self.link.try_receive()
    }

    async fn before_work(&mut self) {
        self.link.before_work().await
    }

    fn seconds(&self) -> f64 {
        self.link.seconds()
    }
}

impl Case {
    fn new(line: &str) -> Self {
        let own = if line.contains("solve") {
            &FILES[2..]
        } else {
            &FILES[..2]
        };
        let write = |&(name, text): &(&str, &str)| {
            std::fs::write(name, text).map(|()| Path::new(name).to_owned())
        };
        let files: Vec<PathBuf> = own
            .iter()
            .map(write)
            .collect::<Result<_, _>>()
            .expect("the folder can be written");
        let Line { options, verb } = Line::parse_from(format!("quorate {line}").split(' '));
        let job = Job { verb, options };
        let mut sources = job.sources(&files).expect("the files are sound");
        sources
            .iter_mut()
            .for_each(|source| source.consents.push(Consent::EventTimes));
        Self { job, sources }
    }

    /// `stores` has one for each node, or none.
    fn run(&self, rounds: u64, stores: &[MemoryStore], victim: usize, edits: &[u8]) {
        let (mut job, sent) = (self.job.clone(), &Cell::new(0));
        job.options.max_rounds = Some(rounds);
        let (job, names) = (
            &job,
            Vec::from_iter(self.sources.iter().map(|source| source.name.clone())),
        );
        let graph = job.graph(names.len()).expect("a ring always exists");
        let Placement { positions, peers } = Placement::new(&names, graph.as_ref());
        let node = |node: usize, link| {
            let (position, mut link) = (
                positions[node].clone(),
                DamagingLink {
                    link,
                    sent,
                    victim,
                    edits,
                },
            );
            let mut worker =
                (self.sources.get(node)).map(|source| Worker::new(job.open_or_fail_later(source)));
            let store = stores.get(node).map(|store| store as &dyn Store);
            async move {
                let responder = worker.as_mut().map(|worker| worker as &mut dyn Responder);
                run_node(&mut link, position, store, responder, job, &mut |_| {}).await
            }
            .boxed_local()
        };
        let _ = simulate(Conditions::default(), &peers, names.len(), node);
    }
}

fn with_case(input: &[u8], act: impl FnOnce(&Case, usize, &[u8])) {
    if let [job, victim, edits @ ..] = input {
        CASES.with(|cases| {
            act(
                &cases[usize::from(*job) % cases.len()],
                usize::from(*victim),
                edits,
            )
        });
    }
}

/// A formula and a filter, which a form feed parts. A site gets both from the network, and builds its rows by them.
pub fn formulas(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    let given = ["--formula", "--where"]
        .into_iter()
        .zip(text.split('\x0c'))
        .flat_map(<[&str; 2]>::from);
    let given = Vec::from_iter(given);
    for verb in ["fit", "fit --loss cox", "describe"] {
        let words = ["quorate"]
            .into_iter()
            .chain(verb.split(' '))
            .chain(given.iter().copied());
        let job = Line::try_parse_from(words).map(|Line { options, verb }| Job { verb, options });
        if let Some(job) = job.ok().filter(|job| job.check().is_ok()) {
            CASES.with(|cases| drop(job.open(&cases[0].sources[0])));
        }
    }
}

pub fn frames(input: &[u8]) {
    with_case(input, |case, victim, edits| {
        case.run(20, &[], victim, edits)
    });
}

/// The checksum is mended, as it would be by someone who means harm.
pub fn checkpoints(input: &[u8]) {
    with_case(input, |case, victim, edits| {
        let stores = [0; 3].map(|_| MemoryStore::new(f64::INFINITY));
        case.run(8, &stores, 0, &[]);
        let kind = ["state", "log"][victim / 3 % 2];
        for (_, file) in (stores[victim % 3].files.borrow_mut().iter_mut())
            .filter(|(name, _)| name.starts_with(kind))
        {
            let mut content = file.split_off(ENVELOPE.0);
            content.truncate(content.len() - ENVELOPE.1);
            damage(&mut content, edits);
            file.extend(content);
            file.extend(blake3::hash(file).as_bytes());
        }
        case.run(16, &stores, 0, &[]);
    });
}
