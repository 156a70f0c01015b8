//! A graph, laid out so that distances on the page follow its hops (Gansner, Koren and North 2004).

use maud::{Markup, html};

use super::short;

const MOST_NODES: usize = 200;
/// More labels than this would hide each other.
const MOST_LABELS: usize = 16;
/// Keeps the layout from dividing by zero when two nodes meet.
const LEAST_DISTANCE: f64 = 1e-9;
/// Keeps the widths of arrows finite when nothing flows.
const LEAST_FLOW: f64 = 1e-300;

pub(crate) struct Edge {
    pub from: usize,
    pub to: usize,
    /// With this, the edge is an arrow.
    pub flow: Option<f64>,
}

fn hops(nodes: usize, edges: &[&Edge]) -> Vec<Vec<f64>> {
    let apart = nodes as f64;
    let mut hops = vec![vec![apart; nodes]; nodes];
    edges
        .iter()
        .for_each(|edge| (hops[edge.from][edge.to], hops[edge.to][edge.from]) = (1.0, 1.0));
    for via in 0..nodes {
        let onward = hops[via].clone();
        for row in &mut hops {
            let first = row[via];
            row.iter_mut()
                .zip(&onward)
                .for_each(|(hops, more)| *hops = hops.min(first + more));
        }
    }
    hops
}

/// Places within the unit square, turned to be wider than high.
fn lay_out(nodes: usize, edges: &[&Edge]) -> Vec<[f64; 2]> {
    let hops = hops(nodes, edges);
    let on_circle = |k: usize| {
        (std::f64::consts::TAU * k as f64 / nodes as f64)
            .sin_cos()
            .into()
    };
    let mut places: Vec<[f64; 2]> = (0..nodes).map(on_circle).collect();
    for sweep in 0..200 {
        for i in (0..nodes).filter(|_| nodes > 1) {
            let (mut pull, mut total) = ([0.0; 2], 0.0);
            for j in (0..nodes).filter(|&j| j != i) {
                let away = [0, 1].map(|axis| places[i][axis] - places[j][axis]);
                // Equal weights first untangle the whole; then near nodes count for more.
                let weight = if sweep < 100 {
                    1.0
                } else {
                    hops[i][j].powi(-2)
                };
                let stretch = hops[i][j] / away[0].hypot(away[1]).max(LEAST_DISTANCE);
                (0..2).for_each(|axis| {
                    pull[axis] += weight * (places[j][axis] + stretch * away[axis])
                });
                total += weight;
            }
            places[i] = pull.map(|sum| sum / total);
        }
    }
    let mean = |of: &dyn Fn(&[f64; 2]) -> f64| places.iter().map(of).sum::<f64>() / nodes as f64;
    let moment = |a: usize, b: usize| mean(&|p| p[a] * p[b]) - mean(&|p| p[a]) * mean(&|p| p[b]);
    let (sin, cos) = ((2.0 * moment(0, 1)).atan2(moment(0, 0) - moment(1, 1)) / 2.0).sin_cos();
    places
        .iter_mut()
        .for_each(|p| *p = [cos * p[0] + sin * p[1], cos * p[1] - sin * p[0]]);
    for axis in 0..2 {
        let (low, high) = places.iter().fold((f64::MAX, f64::MIN), |(low, high), p| {
            (low.min(p[axis]), high.max(p[axis]))
        });
        places
            .iter_mut()
            .for_each(|p| p[axis] = 0.5 + (p[axis] - low.midpoint(high)) / (high - low).max(0.8));
    }
    places
}

pub(crate) fn draw(names: &[&str], edges: &[Edge]) -> Markup {
    if names.len() > MOST_NODES {
        return html! { p.note { "It has too many nodes to draw." } };
    }
    let edges = Vec::from_iter(
        edges
            .iter()
            .filter(|edge| edge.from.max(edge.to) < names.len()),
    );
    let places = Vec::from_iter(
        lay_out(names.len(), &edges)
            .iter()
            .map(|[x, y]| ((50.0 + 380.0 * x).round(), (32.0 + 210.0 * y).round())),
    );
    let largest = edges
        .iter()
        .filter_map(|edge| edge.flow)
        .fold(LEAST_FLOW, f64::max);
    let along = |edge: &Edge, part: f64| {
        let (from, to) = (places[edge.from], places[edge.to]);
        (
            from.0 + part * (to.0 - from.0),
            from.1 + part * (to.1 - from.1),
        )
    };
    html! {
        figure {
            svg viewBox="0 0 480 260" role="img" aria-label="A drawing of the network" {
                @for edge in &edges {
                    @let (from, to) = (places[edge.from], places[edge.to]);
                    line x1=(from.0) y1=(from.1) x2=(to.0) y2=(to.1) stroke="#9db4c9"
                        stroke-width=(format!("{:.1}", edge.flow.map_or(1.5, |flow| 1.0 + 5.0 * flow / largest))) {}
                }
                @for edge in &edges {
                    @if let Some(flow) = edge.flow {
                        @let (tip, middle, end) = (along(edge, 0.7), along(edge, 0.38), along(edge, 1.0));
                        @let angle = (end.1 - tip.1).atan2(end.0 - tip.0).to_degrees();
                        path d="M7 0L-6 6V-6Z" fill="#1763a6" transform=(format!("translate({:.0} {:.0}) rotate({angle:.0})", tip.0, tip.1)) {}
                        @if edges.len() <= MOST_LABELS {
                            text.label x=(middle.0.round()) y=(middle.1.round() - 1.0) text-anchor="middle" { (short(flow)) }
                        }
                    }
                }
                @for (name, (x, y)) in names.iter().zip(&places) {
                    circle cx=(x) cy=(y) r="6" fill="#1c2430" { title { (name) } }
                    @if names.len() <= MOST_LABELS {
                        text.label x=(x) y=(y - 12.0) text-anchor="middle" { (String::from_iter(name.chars().take(14))) }
                    }
                }
            }
        }
    }
}
