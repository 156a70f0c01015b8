//! One worker's scenarios as one model, with a copy of a period's rows and columns for each node.
//! Costs are weighted by the probability of its own scenarios, so the workers' add up to the expectation.

use super::super::mps::row_range;
use super::super::{Column, Model};
use super::StochasticProgram;
use super::distribution::Place;
use super::tree::Scenario;

/// A part of a stochastic program.
pub struct ScenarioShare {
    /// Its model. After the first period, names end with `@` and the number of their node.
    pub model: Model,
    /// The columns of the first period.
    pub first: Vec<usize>,
    /// The later columns that other parts have too.
    pub later: Vec<usize>,
}

/// What belongs to one period of the core.
#[derive(Clone, Default)]
struct Stage {
    columns: Vec<usize>,
    rows: Vec<usize>,
    entries: Vec<(usize, usize, f64)>,
    quadratic: Vec<(usize, usize, f64)>,
}

struct Assembler<'a> {
    program: &'a StochasticProgram,
    stages: Vec<Stage>,
    /// The scenarios just outside the part.
    neighbours: [Option<&'a Scenario>; 2],
    /// Where the core's rows and columns stand, on the path to the node that is being added.
    rows: Vec<usize>,
    columns: Vec<usize>,
    share: ScenarioShare,
}

impl StochasticProgram {
    /// Part `index` of `count`, which is at most the number of scenarios.
    pub fn share(&self, index: usize, count: usize) -> ScenarioShare {
        let (core, periods, all) = (&self.core.model, &self.periods, &self.tree.scenarios);
        let mut stages = vec![Stage::default(); periods.names.len()];
        (0..core.columns.len()).for_each(|j| stages[periods.of_columns[j]].columns.push(j));
        (0..core.rows.len()).for_each(|i| stages[periods.of_rows[i]].rows.push(i));
        for &entry in core.entries.iter().filter(|entry| entry.2 != 0.0) {
            stages[periods.of_rows[entry.0]].entries.push(entry);
        }
        for &entry in &core.quadratic {
            stages[periods.of_columns[entry.0].max(periods.of_columns[entry.1])]
                .quadratic
                .push(entry);
        }
        let [start, end] = [index, index + 1].map(|k| k * all.len() / count);
        let notes = if index == 0 {
            core.notes.clone()
        } else {
            Vec::new()
        };
        let mut assembler = Assembler {
            program: self,
            stages,
            neighbours: [all[..start].last(), all.get(end)],
            rows: vec![0; core.rows.len()],
            columns: vec![0; core.columns.len()],
            share: ScenarioShare {
                model: Model {
                    maximize: core.maximize,
                    notes,
                    ..Model::default()
                },
                first: Vec::new(),
                later: Vec::new(),
            },
        };
        let mut open = vec![(0, &all[start..end])];
        while let Some((period, scenarios)) = open.pop() {
            assembler.add_node(period, scenarios);
            if period + 1 < periods.names.len() {
                let children = scenarios.chunk_by(|a, b| a.path[period + 1] == b.path[period + 1]);
                open.extend(children.rev().map(|child| (period + 1, child)));
            }
        }
        assembler.share
    }
}

impl Assembler<'_> {
    /// Adds the node that these scenarios have in common in `period`.
    fn add_node(&mut self, period: usize, scenarios: &[Scenario]) {
        let StochasticProgram {
            core,
            periods,
            tree,
        } = self.program;
        let (node, stage) = (scenarios[0].path[period], &self.stages[period]);
        let weight: f64 = scenarios.iter().map(|scenario| scenario.probability).sum();
        let changes = tree.changes(node);
        let value = |place: Place, old: f64| changes.get(&place).copied().unwrap_or(old);
        let name = |name: &str| {
            if period == 0 {
                name.to_owned()
            } else {
                format!("{name}@{node}")
            }
        };
        let is_shared = (self.neighbours.iter().flatten()).any(|other| other.path[period] == node);
        let ScenarioShare {
            model,
            first,
            later,
        } = &mut self.share;
        for &j in &stage.columns {
            let column = &core.model.columns[j];
            self.columns[j] = model.columns.len();
            if period == 0 {
                first.push(self.columns[j]);
            } else if is_shared {
                later.push(self.columns[j]);
            }
            model.columns.push(Column {
                name: name(&column.name),
                cost: weight * value(Place::Cost(j), column.cost),
                lower: value(Place::Lower(j), column.lower),
                upper: value(Place::Upper(j), column.upper),
                is_discrete: column.is_discrete,
            });
        }
        for &i in &stage.rows {
            let ((kind, right, range), old) = (core.sides[i], &core.model.rows[i]);
            let range = changes.get(&Place::Range(i)).copied().or(range);
            let ends = row_range((kind, value(Place::Right(i), right), range));
            let (lower, upper) = ends.expect("each random number was checked against its row");
            self.rows[i] = model.add_row(name(&old.name), lower, upper);
        }
        let kept = stage
            .entries
            .iter()
            .copied()
            .filter(|&(i, j, _)| !changes.contains_key(&Place::Entry(i, j)));
        let new = changes.iter().filter_map(|(place, &value)| match *place {
            Place::Entry(i, j) if periods.of_rows[i] == period => Some((i, j, value)),
            _ => None,
        });
        model.entries.extend(
            kept.chain(new)
                .map(|(i, j, value)| (self.rows[i], self.columns[j], value)),
        );
        model
            .quadratic
            .extend(stage.quadratic.iter().map(|&(i, j, value)| {
                let [i, j] = [i, j].map(|k| self.columns[k]);
                (i.min(j), i.max(j), weight * value)
            }));
        if period == Place::Constant.period(periods) {
            model.constant -= weight * value(Place::Constant, -core.model.constant);
        }
    }
}
