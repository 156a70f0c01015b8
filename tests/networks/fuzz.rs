//! Fuzzes the frame decoder and all behind it: one frame of a real run is mutated, and every node
//! must end with a result or a plain error. `QUORATE_MUTATIONS=100000` runs more seeds.

use std::cell::{Cell, RefCell};
use std::path::PathBuf;

use async_trait::async_trait;
use bytes::Bytes;
use clap::Parser;
use futures::FutureExt;
use prost::encoding::{decode_varint, encode_varint};
use quorate_admm::worker::Worker;
use quorate_jobs::{AnyVerb, Job, Options, Source};
use quorate_net::collective::{Responder, run_node};
use quorate_net::link::sim::{Conditions, SimLink, simulate};
use quorate_net::link::{Delivery, Link};
use quorate_net::topology::Placement;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::support::Scratch;
use crate::support::study::Study;

const MUTATIONS: u64 = 1000;

/// A mutated count of steps must not keep a run going.
const MOST_FRAMES: usize = 2000;

/// A field of a message whose schema is unknown.
#[derive(Clone)]
enum Field {
    Varint(u64),
    Bytes(Vec<u8>),
    Double(Vec<u8>),
}

fn parse(mut bytes: &[u8]) -> Option<Vec<(u64, Field)>> {
    let mut fields = Vec::new();
    while !bytes.is_empty() {
        let key = decode_varint(&mut bytes)
            .ok()
            .filter(|key| (8..2000).contains(key))?;
        let field = match key & 7 {
            0 => Field::Varint(decode_varint(&mut bytes).ok()?),
            1 => Field::Double(bytes.split_off(..8)?.into()),
            2 => {
                let length = decode_varint(&mut bytes).ok()? as usize;
                Field::Bytes(bytes.split_off(..length)?.into())
            }
            _ => return None,
        };
        fields.push((key, field));
    }
    Some(fields)
}

/// Mostly keeps a message well formed, so that the change gets past the decoder.
fn mutate(bytes: &mut Vec<u8>, rng: &mut ChaCha8Rng) {
    let fields = parse(bytes).filter(|fields| !fields.is_empty() && rng.random_bool(0.95));
    let Some(mut fields) = fields else {
        return scramble(bytes, rng);
    };
    let chosen = rng.random_range(0..fields.len());
    let counts = [0, 1, 2, 3, 50, 1 << 20, u32::MAX.into(), u64::MAX];
    match (rng.random_range(0..16), &mut fields[chosen]) {
        (0, _) => drop(fields.remove(chosen)),
        (1, _) => fields.push(fields[chosen].clone()),
        (2, (key, _)) => *key += 8,
        (_, (_, Field::Varint(value))) => *value = *counts.choose(rng).unwrap(),
        (_, (_, Field::Bytes(inner))) => mutate(inner, rng),
        (_, (_, Field::Double(value))) => *value = extreme(rng).into(),
    }
    bytes.clear();
    for (key, field) in fields {
        encode_varint(key, bytes);
        match field {
            Field::Varint(value) => encode_varint(value, bytes),
            Field::Double(value) => bytes.extend(value),
            Field::Bytes(inner) => {
                encode_varint(inner.len() as u64, bytes);
                bytes.extend(inner);
            }
        }
    }
}

fn extreme(rng: &mut ChaCha8Rng) -> [u8; 8] {
    let values = [0.0, -1.0, 1e-300, 1e300, -1e300, f64::NAN, f64::INFINITY];
    values.choose(rng).unwrap().to_le_bytes()
}

fn scramble(bytes: &mut Vec<u8>, rng: &mut ChaCha8Rng) {
    let place = rng.random_range(0..=bytes.len());
    let double = place / 8 * 8..(place / 8 * 8 + 8).min(bytes.len());
    match rng.random_range(0..6) {
        0 => bytes.truncate(place),
        1 => drop(bytes.drain(double)),
        2 => bytes.extend(extreme(rng)),
        3 if place < bytes.len() => bytes[place] = rng.random(),
        _ => drop(bytes.splice(double, extreme(rng))),
    }
}

/// What all nodes of one run share.
struct Plot {
    frames: Cell<usize>,
    victim: usize,
    rng: RefCell<ChaCha8Rng>,
}

struct Saboteur<'a>(SimLink, &'a Plot);

#[async_trait(?Send)]
impl Link for Saboteur<'_> {
    fn send(&mut self, port: usize, frame: Bytes) {
        let (number, mut bytes) = (
            self.1.frames.replace(self.1.frames.get() + 1),
            frame.to_vec(),
        );
        if number == self.1.victim {
            mutate(&mut bytes, &mut self.1.rng.borrow_mut());
        } else if number > MOST_FRAMES {
            bytes.clear();
        }
        self.0.send(port, bytes.into());
    }

    async fn receive(&mut self) -> Delivery {
        self.0.receive().await
    }

    fn try_receive(&mut self) -> Option<Delivery> {
        self.0.try_receive()
    }

    async fn before_work(&mut self) {
        self.0.before_work().await
    }

    fn seconds(&self) -> f64 {
        self.0.seconds()
    }
}

#[derive(Parser)]
struct Line {
    #[command(flatten)]
    options: Options,
    #[command(subcommand)]
    verb: AnyVerb,
}

struct Case(Job, Vec<Source>);

impl Case {
    fn new(line: &str, files: &[PathBuf]) -> Self {
        let Line { options, verb } =
            Line::parse_from(format!("quorate --max-rounds 60 {line}").split(' '));
        let mut job = Job { verb, options };
        job.load(files).unwrap();
        let sources = job.sources(files).unwrap();
        Self(job, sources)
    }

    /// Gives the number of frames, and every node's error. A peer that lies can stall a run.
    fn run(&self, victim: usize, rng: ChaCha8Rng) -> (usize, Vec<String>) {
        let Self(job, sources) = self;
        let names = Vec::from_iter(sources.iter().map(|source| source.name.clone()));
        let Placement { positions, peers } =
            Placement::new(&names, job.graph(names.len()).unwrap().as_ref());
        let plot = &Plot {
            frames: Cell::new(0),
            victim,
            rng: RefCell::new(rng),
        };
        let node = |node: usize, link| {
            let (position, mut link) = (positions[node].clone(), Saboteur(link, plot));
            let mut worker = sources
                .get(node)
                .map(|source| Worker::new(job.open(source).unwrap()));
            async move {
                let responder = worker.as_mut().map(|worker| worker as &mut dyn Responder);
                run_node(&mut link, position, None, responder, job, &mut |_| {}).await
            }
            .boxed_local()
        };
        let (endings, _) =
            simulate(Conditions::default(), &peers, names.len(), node).unwrap_or_default();
        let errors = endings
            .into_iter()
            .filter_map(|ending| Some(ending.err()?.message));
        (plot.frames.get(), errors.collect())
    }
}

fn cases(scratch: &Scratch) -> Vec<Case> {
    Study::new(true, &[20, 25, 30], 41).write(scratch);
    scratch
        .run("quorate example factories --transport sim --json")
        .result("converged");
    let sites = ["s1.csv", "s2.csv", "s3.csv"].map(|name| scratch.path(name));
    let programs = ["leeds", "lille", "linz"]
        .map(|name| scratch.path(&format!("quorate-example-factories/{name}.lp")));
    scratch.write(
        "grid.csv",
        "time,base_kw\n2026-01-01 00:00,5\n2026-01-01 01:00,2\n2026-01-01 02:00,4\n",
    );
    let depots = [("a.csv", 3), ("b.csv", 5)].map(|(name, energy)| {
        scratch.write(name, format!("id,arrival,departure,energy_kwh,max_kw\nvan,2026-01-01 00:00,2026-01-01 03:00,{energy},4\n"));
        scratch.path(name)
    });
    let methods = ["newton", "cadmm", "async-cadmm", "dadmm-s", "async-dadmm"];
    let fit = |method| {
        Case::new(
            &format!("--method {method} fit --target y --loss logistic --l1 0.01"),
            &sites,
        )
    };
    let schedule = format!(
        "schedule --grid {} --limit 7",
        scratch.path("grid.csv").display()
    );
    let sharing = [
        Case::new("solve --share pool_*", &programs),
        Case::new(&schedule, &depots),
    ];
    methods.map(fit).into_iter().chain(sharing).collect()
}

#[test]
fn no_mutated_frame_makes_a_node_panic() {
    let count =
        std::env::var("QUORATE_MUTATIONS").map_or(MUTATIONS, |count| count.parse().unwrap());
    let (scratch, mut refused, mut panicked) = (Scratch::new(), 0, Vec::new());
    let cases = cases(&scratch);
    for (case, first) in cases.iter().zip(0..) {
        let (frames, errors) = case.run(usize::MAX, ChaCha8Rng::seed_from_u64(0));
        assert_eq!(errors, [""; 0]);
        for seed in (first..count).step_by(cases.len()) {
            let mut rng = ChaCha8Rng::seed_from_u64(seed);
            // The set-up has the most kinds of frame, so early frames are favoured.
            let victim = (rng.random::<f64>().powi(3) * frames as f64) as usize;
            let (_, errors) = case.run(victim, rng);
            refused += u64::from(!errors.is_empty());
            panicked.extend(
                errors
                    .iter()
                    .any(|error| error.contains("internal error"))
                    .then_some(seed),
            );
        }
    }
    println!("{refused} of {count} mutations were refused");
    assert_eq!(panicked, [0; 0], "these seeds made a node panic");
    assert!(refused > count / 4);
}
