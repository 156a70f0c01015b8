//! A dispatch's part of `report.html`: the flows between areas, and each area's output and prices.

use std::collections::{BTreeMap, HashMap};

use maud::{Markup, html};
use serde_json::Value;

use super::area_name;
use crate::Report;
use crate::page::network::{self, Edge};
use crate::page::tables::{Bar, bars, values};
use crate::page::{list, number, section, short};

pub(super) fn draw(report: &Report) -> Markup {
    let mut labels = Vec::from_iter(
        report
            .entries("bus_areas")
            .filter_map(|(_, area)| area.as_i64()),
    );
    labels.sort_unstable();
    labels.dedup();
    if labels.is_empty() {
        return html! {};
    }
    let names = Vec::from_iter(labels.iter().map(|&label| area_name(label)));
    let place = |(bus, area): (&String, &Value)| {
        Some((bus.clone(), labels.binary_search(&area.as_i64()?).ok()?))
    };
    let areas: HashMap<String, usize> = report.entries("bus_areas").filter_map(place).collect();
    let area_of = |bus: &Value| areas.get(&bus.to_string()).copied();

    let mut net = BTreeMap::new();
    for (ends, flow) in list(report.key("branch_buses")).zip(list(report.key("flows"))) {
        if let Some((from, to)) = area_of(&ends[0])
            .zip(area_of(&ends[1]))
            .filter(|(from, to)| from != to)
        {
            *net.entry((from.min(to), from.max(to))).or_insert(0.0) +=
                number(flow) * if from < to { 1.0 } else { -1.0 };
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
        let generators = list(report.key("generator_buses")).zip(list(report.key("generation")));
        let output: f64 = generators
            .filter(|(bus, _)| area_of(bus) == Some(area))
            .map(|(_, mw)| number(mw))
            .sum();
        let prices = report
            .entries("prices")
            .filter(|(bus, _)| areas.get(*bus) == Some(&area))
            .map(|(_, price)| number(price));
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
