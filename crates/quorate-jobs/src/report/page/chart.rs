//! Line charts, as inline SVG.

use std::fmt::Write;

use maud::{Markup, html};

use super::short;
use crate::report::significant;

/// The edges of the plot, in a picture of 480 by 250.
const LEFT: f64 = 66.0;
const RIGHT: f64 = 458.0;
const TOP: f64 = 28.0;
const BOTTOM: f64 = 208.0;
/// Values within this share of each other are drawn as one level, since ticks could not tell them apart.
const FLAT_RANGE: f64 = 1e-6;
/// A step between ticks that is this near a whole number is one, but for rounding.
const WHOLE_STEP: f64 = 1e-9;
/// Okabe and Ito's colours, which most colour-blind readers tell apart.
const COLOURS: [&str; 6] = [
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9",
];

pub(crate) struct Chart {
    pub x: Axis,
    pub y: Axis,
    pub lines: Vec<Line>,
}

pub(crate) struct Axis {
    title: String,
    logarithmic: bool,
    least_step: f64,
    /// What 0, 1, 2, ... are called, if not that.
    names: Vec<String>,
}

pub(crate) struct Line {
    /// Empty for a line that stays out of the legend.
    name: String,
    stroke: Stroke,
    points: Vec<(f64, f64)>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Stroke {
    Solid,
    /// Points that are not joined.
    Dotted,
    /// A limit or a mark.
    Dashed,
    /// One of many.
    Faint,
    /// The points go round an area.
    Filled,
}

impl Line {
    /// A point that is not finite leaves a gap.
    pub fn new(name: &str, stroke: Stroke, points: Vec<(f64, f64)>) -> Self {
        Self {
            name: name.into(),
            stroke,
            points,
        }
    }
}

impl Axis {
    pub fn linear(title: &str) -> Self {
        Self {
            title: title.into(),
            logarithmic: false,
            least_step: 0.0,
            names: Vec::new(),
        }
    }

    pub fn logarithmic(title: &str) -> Self {
        Self {
            logarithmic: true,
            ..Self::counting(title)
        }
    }

    pub fn counting(title: &str) -> Self {
        Self {
            least_step: 1.0,
            ..Self::linear(title)
        }
    }

    pub fn named(title: &str, names: Vec<String>) -> Self {
        Self {
            names,
            ..Self::counting(title)
        }
    }

    fn measure(&self, value: f64) -> f64 {
        if self.logarithmic {
            value.log10()
        } else {
            value
        }
    }

    /// The range of the measures of `values`, never empty.
    fn range(&self, values: impl Iterator<Item = f64>) -> (f64, f64) {
        let measures = values
            .map(|value| self.measure(value))
            .filter(|x| x.is_finite());
        match measures.fold((f64::MAX, f64::MIN), |(low, high), x| {
            (low.min(x), high.max(x))
        }) {
            (low, high) if low > high => (0.0, 1.0),
            (low, high) if high - low <= FLAT_RANGE * high.abs() => (
                low - 0.5_f64.max(0.1 * low.abs()),
                high + 0.5_f64.max(0.1 * high.abs()),
            ),
            range => range,
        }
    }

    /// Round measures within the range, and their labels.
    fn ticks(&self, (low, high): (f64, f64)) -> Vec<(f64, String)> {
        if self.logarithmic && high - low < 2.0 {
            return [low, low.midpoint(high), high]
                .map(|x| {
                    (
                        x,
                        if x.abs() < 3.0 {
                            significant(10_f64.powf(x), 2)
                        } else {
                            format!("{:.1e}", 10_f64.powf(x))
                        },
                    )
                })
                .into();
        }
        let rough = ((high - low) / 6.0).max(self.least_step);
        let power = 10_f64.powf(rough.log10().floor());
        let multiples: &[f64] = if self.names.is_empty() {
            &[1.0, 2.0, 5.0]
        } else {
            &[1.0, 1.2, 2.4, 4.0, 4.8]
        };
        let fits = |step: &f64| {
            *step >= rough && (self.least_step == 0.0 || (step - step.round()).abs() < WHOLE_STEP)
        };
        let step = multiples
            .iter()
            .map(|multiple| multiple * power)
            .find(fits)
            .unwrap_or(10.0 * power);
        let label = |x: f64| match self.names.get(x.round() as usize) {
            Some(name) => name.clone(),
            None if !self.names.is_empty() => String::new(),
            None if self.logarithmic && x.abs() > 3.0 => format!("1e{x}"),
            None => short(if self.logarithmic { 10_f64.powf(x) } else { x }),
        };
        let measures = (0..8).map(|k| ((low / step).ceil() + f64::from(k)) * step);
        measures
            .filter(|&x| x <= high)
            .map(|x| (x, label(x)))
            .collect()
    }
}

impl Chart {
    pub fn draw(&self) -> Markup {
        let points = || self.lines.iter().flat_map(|line| &line.points);
        let (across, (low, high)) = (
            self.x.range(points().map(|p| p.0)),
            self.y.range(points().map(|p| p.1)),
        );
        let up = (low - 0.04 * (high - low), high + 0.04 * (high - low));
        let place = |x: f64, (low, high): (f64, f64), from: f64, to: f64| {
            (10.0 * (from + (to - from) * (x - low) / (high - low))).round() / 10.0
        };
        let (x_of, y_of) = (
            |x| place(x, across, LEFT, RIGHT),
            |y| place(y, up, BOTTOM, TOP),
        );
        let outline = |line: &Line| {
            let (mut text, mut pen) = (String::new(), 'M');
            for &(x, y) in &line.points {
                let (x, y) = (x_of(self.x.measure(x)), y_of(self.y.measure(y)));
                let drawn =
                    x.is_finite() && y.is_finite() && write!(text, "{pen}{x} {y}h0").is_ok();
                pen = if drawn && line.stroke != Stroke::Dotted {
                    'L'
                } else {
                    'M'
                };
            }
            text
        };
        let mut palette = COLOURS.into_iter().cycle();
        let colour = |line: &Line| match line.stroke {
            Stroke::Solid | Stroke::Dotted => palette.next().unwrap_or_default(),
            Stroke::Dashed => "#1c2430",
            Stroke::Faint | Stroke::Filled => "#c3ccd6",
        };
        let lines = Vec::from_iter(self.lines.iter().zip(self.lines.iter().map(colour)));
        html! {
            figure {
                svg viewBox="0 0 480 250" role="img" aria-label={ (self.y.title) " by " (self.x.title) } {
                    @for (y, label) in self.y.ticks(up) {
                        line.grid x1=(LEFT) x2=(RIGHT) y1=(y_of(y)) y2=(y_of(y)) {}
                        text x=(LEFT - 6.0) y=(y_of(y) + 4.0) text-anchor="end" { (label) }
                    }
                    @for (x, label) in self.x.ticks(across) {
                        line.grid x1=(x_of(x)) x2=(x_of(x)) y1=(TOP) y2=(BOTTOM) {}
                        text x=(x_of(x)) y=(BOTTOM + 17.0) text-anchor="middle" { (label) }
                    }
                    text x=(LEFT) y=(TOP - 10.0) { (self.y.title) }
                    text x=(LEFT.midpoint(RIGHT)) y="244" text-anchor="middle" { (self.x.title) }
                    @for &(line, colour) in &lines {
                        path d=(outline(line)) stroke=(colour) stroke-linecap="round" stroke-linejoin="round"
                            fill=(if line.stroke == Stroke::Filled { colour } else { "none" }) fill-opacity="0.5"
                            stroke-width=(match line.stroke { Stroke::Dotted => 8, Stroke::Solid => 2, _ => 1 })
                            stroke-dasharray=[(line.stroke == Stroke::Dashed).then_some("5 4")] {}
                    }
                }
                figcaption.legend {
                    @for (line, colour) in lines.iter().filter(|(line, _)| !line.name.is_empty()) {
                        @let border = match line.stroke { Stroke::Dashed => "2px dashed", Stroke::Dotted => "6px dotted", Stroke::Filled => "9px solid", _ => "3px solid" };
                        span { i style={ "border-top:" (border) " " (colour) } {} (line.name) }
                    }
                }
            }
        }
    }
}
