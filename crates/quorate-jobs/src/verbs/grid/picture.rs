//! A dispatch's part of `report.html`: the flows between areas, and each area's output and prices.

use std::collections::{BTreeMap, HashMap};

use maud::{Markup, html};

use super::area_name;
use crate::report::page::network::Edge;
use crate::report::page::tables::{Bar, bars, values};
use crate::report::page::{network, section, short};
use crate::report::results::GridResult;

pub(super) fn draw(result: &GridResult) -> Markup {
    let mut labels = Vec::from_iter(result.bus_areas.iter().map(|(_, area)| area));
    labels.sort_unstable();
    labels.dedup();
    if labels.is_empty() {
        return html! {};
    }
    let names = Vec::from_iter(labels.iter().map(|&label| area_name(label)));
    let place = |(bus, area)| Some((bus, labels.binary_search(&area).ok()?));
    let areas: HashMap<&str, usize> = result.bus_areas.iter().filter_map(place).collect();
    let area_of = |bus: &u64| areas.get(&*bus.to_string()).copied();

    let mut net = BTreeMap::new();
    for (ends, flow) in result.branch_buses.iter().zip(&result.flows) {
        if let Some((from, to)) = area_of(&ends[0])
            .zip(area_of(&ends[1]))
            .filter(|(from, to)| from != to)
        {
            *net.entry((from.min(to), from.max(to))).or_insert(0.0) +=
                flow * if from < to { 1.0 } else { -1.0 };
        }
    }
    let edge = |((a, b), flow): ((usize, usize), f64)| {
        let (from, to) = if flow < 0.0 { (b, a) } else { (a, b) };
        Edge {
            from,
            to,
            flow: Some(flow.abs()),
        }
    };
    let edges = Vec::from_iter(net.into_iter().map(edge));
    let routes = Vec::from_iter(
        edges
            .iter()
            .map(|edge| format!("{} to {}", names[edge.from], names[edge.to])),
    );
    let flows = html! {
        (network::draw(&Vec::from_iter(names.iter().map(String::as_str)), &edges))
        (values(["Route", "MW"], routes.iter().map(String::as_str).zip(edges.iter().filter_map(|edge| edge.flow))))
    };

    let row = |(area, name): (usize, &String)| {
        let generators = result.generator_buses.iter().zip(&result.generation);
        let output: f64 = generators
            .filter(|(bus, _)| area_of(bus) == Some(area))
            .map(|(_, mw)| mw)
            .sum();
        let prices = result
            .prices
            .iter()
            .filter(|(bus, _)| areas.get(*bus) == Some(&area))
            .map(|(_, price)| price);
        let (low, high) = prices.fold((f64::NAN, f64::NAN), |(low, high), price| {
            (low.min(price), high.max(price))
        });
        Bar::new(name, output, [output, low, high].map(short).into())
    };
    let table = bars(
        &["Area", "MW", "Least price", "Greatest price"],
        &Vec::from_iter(names.iter().enumerate().map(row)),
        0.0,
    );
    html! {
        @if !edges.is_empty() { (section("Flows between areas", "The net flow over each pair's tie lines, in MW.", flows)) }
        (section("Areas", "Each area's generation, and the range of its buses' prices. Prices differ where lines are full.", table))
    }
}
