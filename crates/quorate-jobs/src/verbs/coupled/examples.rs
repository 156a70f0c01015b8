//! The files of the examples of `solve`, `schedule` and `grid`.

use std::f64::consts::TAU;
use std::fmt::Write;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// Three factories choose what to make. Each has its own machines, and brings its own stock of
/// steel and its own allowance of carbon to the common pool.
pub(crate) fn factories() -> Vec<(String, String)> {
    let mut rng = ChaCha8Rng::seed_from_u64(3);
    let file = |name: &str| {
        let mut sum = |least: u32, most: u32| {
            let term = |product| format!("{} {product}", rng.random_range(least..=most));
            ["beams", "pipes", "sheets", "wire"].map(term).join(" + ")
        };
        let (profit, press, oven) = (sum(20, 60), sum(1, 6), sum(1, 6));
        let (steel, carbon) = (sum(2, 9), sum(1, 7));
        let text = format!(
            "Maximize\n profit: {profit}\n\
             Subject To\n press: {press} <= 400\n oven: {oven} <= 360\n \
             pool_steel: {steel} <= 350\n pool_carbon: {carbon} <= 250\n\
             Bounds\n beams <= 60\n pipes <= 60\n sheets <= 60\n wire <= 60\nEnd\n"
        );
        (format!("{name}.lp"), text)
    };
    ["leeds", "lille", "linz"].map(file).into()
}

/// Three streets, each with a battery, plan the next 24 hours in quarters: at noon, and a quarter of an
/// hour later. A slot keeps its number in both plans.
pub(crate) fn batteries() -> Vec<(String, String)> {
    let street = |(name, size, store): (&str, f64, f64), (folder, first): (&str, u32)| {
        let [mut cost, mut rows, mut bounds] = [const { String::new() }; 3];
        for t in first..first + 96 {
            let wave = |peak: f64| (TAU * (f64::from(t) / 4.0 + 12.0 - peak) / 24.0).cos();
            let (price, load) = (0.06 + 0.025 * wave(17.0), size * (1.0 + 0.6 * wave(19.0)));
            let (before, stored) = match t == first {
                true => (String::new(), store / 2.0),
                false => (format!(" - level_{}", t - 1), 0.0),
            };
            let least = if t == first + 95 { store / 2.0 } else { 0.0 };
            let _ = write!(cost, "\n + {price:.4} buy_{t}");
            let _ = write!(
                rows,
                " load_{t}: buy_{t} - charge_{t} + drain_{t} = {load:.1}\n \
                 store_{t}: level_{t}{before} - 0.24 charge_{t} + 0.26 drain_{t} = {stored}\n \
                 limit_{t}: buy_{t} <= 45\n"
            );
            let _ = write!(
                bounds,
                " {least} <= level_{t} <= {store}\n charge_{t} <= 30\n drain_{t} <= 30\n"
            );
        }
        (
            format!("{folder}/{name}.lp"),
            format!("Minimize\n cost:{cost}\nSubject To\n{rows}Bounds\n{bounds}End\n"),
        )
    };
    let streets = [
        ("ash", 25.0, 120.0),
        ("elm", 40.0, 200.0),
        ("oak", 30.0, 80.0),
    ];
    let plan = |when| streets.map(|own| street(own, when));
    [plan(("noon", 0)), plan(("later", 1))].concat()
}

/// Four depots charge their vans overnight, behind one transformer.
pub(crate) fn depots() -> Vec<(String, String)> {
    let mut rng = ChaCha8Rng::seed_from_u64(4);
    let time = |minutes: u32| {
        format!(
            "2025-03-{:02} {:02}:{:02}",
            10 + minutes / 1440,
            minutes / 60 % 24,
            minutes % 60
        )
    };
    let depot = |(name, vans): (&str, u32)| {
        let mut text = String::from("id,arrival,departure,energy_kwh,max_kw\n");
        for van in 1..=vans {
            let (arrival, departure) = (
                time(rng.random_range(900..1320)),
                time(rng.random_range(1740..1980)),
            );
            let (energy, power) = (rng.random_range(15..70), [11, 22][rng.random_range(0..2)]);
            let _ = writeln!(text, "{name}-{van},{arrival},{departure},{energy},{power}");
        }
        (format!("{name}.csv"), text)
    };
    let mut files: Vec<_> = [("east", 30), ("north", 45), ("south", 15), ("west", 25)]
        .map(depot)
        .into();
    let mut grid = String::from("time,base_kw,price\n");
    for hour in 12..36 {
        let wave = (TAU * f64::from(hour - 16) / 24.0).cos();
        let (base, price) = (420.0 + 180.0 * wave, 0.24 + 0.1 * wave);
        let _ = writeln!(grid, "{},{base:.0},{price:.3}", time(60 * hour as u32));
    }
    files.push(("grid.csv".into(), grid));
    files
}

pub(crate) fn regions() -> Vec<(String, String)> {
    vec![("regions.m".into(), network(false))]
}

pub(crate) fn voltages() -> Vec<(String, String)> {
    vec![("network.m".into(), network(true))]
}

/// Three regions, each a ring of four buses, with weak lines between them. The first has the
/// cheap power.
fn network(has_reactive_power: bool) -> String {
    let (share, most, charging) = if has_reactive_power {
        (3, 150, 0.02)
    } else {
        (0, 0, 0.0)
    };
    let mut rng = ChaCha8Rng::seed_from_u64(5);
    let [mut buses, mut generators, mut costs, mut branches] = [const { String::new() }; 4];
    for bus in 1..=12 {
        let (region, place) = ((bus + 3) / 4, (bus - 1) % 4);
        let (kind, load) = (if bus == 1 { 3 } else { 1 }, rng.random_range(40..120));
        let _ = writeln!(
            buses,
            "  {bus} {kind} {load} {} 0 0 {region} 1 0 230 1 1.1 0.9;",
            load * share / 10
        );
        if place % 2 == 0 {
            let _ = writeln!(generators, "  {bus} 0 0 {most} {} 1 100 1 300 0;", -most);
            let _ = writeln!(
                costs,
                "  2 0 0 3 0.02 {} 0;",
                12 * region + rng.random_range(0..8)
            );
        }
        let mut line = |to: i32, rating: i32| {
            let reactance = f64::from(rng.random_range(4..12)) / 100.0;
            let _ = writeln!(
                branches,
                "  {bus} {to} 0.005 {reactance} {charging} {rating} 0 0 0 0 1 -30 30;"
            );
        };
        line(bus - place + (place + 1) % 4, 200);
        if place == 2 {
            line((bus + 2) % 12 + 1, 80);
        }
    }
    format!(
        "function mpc = regions\nmpc.version = '2';\nmpc.baseMVA = 100;\n\
         mpc.bus = [\n{buses}];\nmpc.gen = [\n{generators}];\n\
         mpc.gencost = [\n{costs}];\nmpc.branch = [\n{branches}];\n"
    )
}
