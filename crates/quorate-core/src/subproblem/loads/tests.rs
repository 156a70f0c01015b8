use proptest::prelude::*;

use super::fill::{Vessel, cut, level};
use super::*;
use crate::subproblem::program::{Interval, Program, ProgramBlock};
use crate::subproblem::{PortTerm, Subproblem};

const SLOTS: usize = 6;

fn loads() -> impl Strategy<Value = Vec<Load>> {
    let load =
        (0.0..6.0_f64, 0.0..6.0_f64, 1.0..9.0_f64, 0.0..1.1_f64).prop_map(|(a, b, power, fill)| {
            Load::new(a.min(b), a.max(b), power, fill * power * (a - b).abs())
        });
    prop::collection::vec(load, 1..8)
}

fn per_slot(range: std::ops::Range<f64>) -> impl Strategy<Value = Vec<f64>> {
    prop::collection::vec(range, SLOTS)
}

/// The best totals and their cost, by a general solver; `None` if there are none.
fn pooled(loads: &[Load], tariffs: &[Tariff]) -> Option<(Vec<f64>, f64)> {
    let mut program = Program::default();
    for (slot, tariff) in tariffs.iter().enumerate() {
        program.cost.push(tariff.linear);
        program
            .columns
            .push(Interval::new(f64::NEG_INFINITY, tariff.room));
        program.quadratic.push((slot, slot, tariff.quadratic));
        program.matrix.push((slot, slot, -1.0));
        program.rows.push(Interval::new(0.0, 0.0));
    }
    for load in loads.iter().filter(|load| !load.window().is_empty()) {
        for (k, slot) in load.window().enumerate() {
            let (row, column) = (program.rows.len(), program.cost.len());
            program
                .matrix
                .extend([(slot, column, 1.0), (row, column, 1.0)]);
            program.cost.push(0.0);
            program.columns.push(Interval::new(0.0, load.cap(k)));
        }
        program.rows.push(Interval::new(load.energy, load.energy));
    }
    let mut block = ProgramBlock::new(program, Vec::new());
    block.respond(&[]).ok()?;
    Some((block.values()[..SLOTS].to_vec(), block.summary().objective))
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(64))]

    #[test]
    fn the_level_fills_the_vessels_exactly(
        parts in prop::collection::vec((-1e3..1e3_f64, 0.01..100.0_f64, 0.1..9.0_f64), 1..30),
        fill in 0.0..=1.0_f64,
    ) {
        let vessels: Vec<_> = parts.iter().map(|&(wanted, give, cap)| Vessel { wanted, give, cap }).collect();
        let total = fill * vessels.iter().map(|vessel| vessel.cap).sum::<f64>();
        let level = level(&mut vessels.clone(), total);
        let held: f64 = vessels.iter().map(|vessel| cut(vessel.at(level), vessel.cap)).sum();
        prop_assert!((held - total).abs() < 1e-8, "{held} for {total}");
    }

    #[test]
    fn a_site_finds_the_general_solvers_totals(loads in loads(), base in per_slot(0.0..20.0)) {
        let flatten = |&linear| Tariff { linear, quadratic: 1.0, room: f64::INFINITY };
        let tariffs: Vec<Tariff> = base.iter().map(flatten).collect();
        let mut site = Site::new(loads.clone(), SLOTS);
        site.set_tariffs(&tariffs, &[1.0; SLOTS]);
        // So stiff a term makes the allotment equal the total. Each solve refines the last.
        for _ in 0..6 {
            site.respond(&[PortTerm { price: 0.0, weight: 1e9, centre: 0.0 }; SLOTS]).unwrap();
        }
        let (totals, cost) = pooled(&loads, &tariffs).unwrap();
        prop_assert!(site.totals().iter().zip(&totals).all(|(a, b)| (a - b).abs() < 1e-4));
        prop_assert!(site.worst_energy_error() < 1e-9);

        let prices: Vec<f64> = base.iter().zip(&totals).map(|(base, total)| base + total).collect();
        let cheapest = site.cheapest_activity(&prices).unwrap();
        let (floor, peak) = (cost_floor(&tariffs, &prices, &cheapest).0, peak_floor(&tariffs, &prices, &cheapest).0);
        prop_assert!((floor - cost).abs() < 1e-5 * (1.0 + cost), "{floor} for {cost}");
        prop_assert!((peak - prices.iter().copied().fold(0.0, f64::max)).abs() < 1e-4);
    }

    #[test]
    fn bounds_hold_at_any_prices(
        loads in loads(), slopes in per_slot(-2.0..5.0), rooms in per_slot(0.0..15.0),
        prices in per_slot(0.0..1.0), is_linear: bool,
    ) {
        let quadratic = f64::from(!is_linear);
        let tariff = |(&linear, &room)| Tariff { linear, quadratic, room };
        let tariffs: Vec<Tariff> = slopes.iter().zip(&rooms).map(tariff).collect();
        let cheapest = Site::new(loads.clone(), SLOTS).cheapest_activity(&prices).unwrap();
        if let Some((_, cost)) = pooled(&loads, &tariffs) {
            prop_assert_eq!(overload(&tariffs, &prices, &cheapest), None);
            prop_assert!(cost_floor(&tariffs, &prices, &cheapest).0 <= cost + 1e-7);
        }
    }
}

#[test]
fn a_load_has_its_share_of_partial_slots() {
    let site = Site::new(
        vec![
            Load::new(0.75, 2.5, 8.0, 14.0),
            Load::new(3.25, 3.5, 4.0, 1.0),
        ],
        4,
    );
    assert_eq!(site.totals(), [2.0, 8.0, 4.0, 1.0]);
}
