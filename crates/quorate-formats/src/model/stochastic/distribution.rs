//! The stochastic file: which numbers of the core are random, and how.

use foldhash::HashMap;

use super::super::builder::{checked_range, finite, number};
use super::super::mps::row_range;
use super::{Flaw, ModelError, Names, Periods, each_line};

/// One number of the core.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) enum Place {
    Constant,
    Cost(usize),
    Lower(usize),
    Upper(usize),
    Entry(usize, usize),
    Right(usize),
    Range(usize),
}

impl Place {
    /// The period that uses it.
    pub fn period(self, periods: &Periods) -> usize {
        match self {
            Self::Constant => periods.names.len() - 1,
            Self::Cost(j) | Self::Lower(j) | Self::Upper(j) => periods.of_columns[j],
            Self::Entry(i, _) | Self::Right(i) | Self::Range(i) => periods.of_rows[i],
        }
    }
}

/// A scenario, or one realization of a block.
pub(super) struct Outcome {
    pub probability: f64,
    /// When it becomes known.
    pub period: usize,
    /// The earlier outcome whose numbers it has, unless it changes them.
    pub parent: Option<usize>,
    pub changes: Vec<(Place, f64)>,
}

/// Outcomes of which exactly one happens.
pub(super) struct Draw {
    pub line: usize,
    pub outcomes: Vec<Outcome>,
}

/// Draws that are independent of each other, or else one whose outcomes are the scenarios.
#[derive(Default)]
pub(super) struct Distribution {
    pub draws: Vec<Draw>,
    pub lists_scenarios: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Section {
    Start,
    Independent,
    Blocks,
    Scenarios,
}

#[derive(PartialEq, Eq, Hash)]
enum Key<'a> {
    Number(Place),
    Block(&'a str),
    Scenarios,
}

struct Reader<'a> {
    names: &'a Names<'a>,
    periods: &'a Periods,
    entries: HashMap<(usize, usize), f64>,
    section: Section,
    /// Makes the new number from the core's and the file's.
    combine: fn(f64, f64) -> f64,
    distribution: Distribution,
    draws: HashMap<Key<'a>, usize>,
    scenarios: HashMap<&'a str, usize>,
    /// The draw whose last outcome is being read.
    current: Option<usize>,
    /// The draw and the outcome that last changed each number.
    changed: HashMap<Place, [usize; 2]>,
}

pub(super) fn parse(text: &str, names: &Names, periods: &Periods) -> Result<Distribution, Flaw> {
    let mut reader = Reader {
        names,
        periods,
        entries: names
            .core
            .model
            .entries
            .iter()
            .map(|&(i, j, value)| ((i, j), value))
            .collect(),
        section: Section::Start,
        combine: |_, new| new,
        distribution: Distribution::default(),
        draws: HashMap::default(),
        scenarios: HashMap::default(),
        current: None,
        changed: HashMap::default(),
    };
    each_line(text, "STOCH", |line, words| {
        match reader.heading(words)? {
            true => Ok(()),
            false => reader.data(line, words),
        }
    })?;
    Ok(reader.distribution)
}

impl<'a> Reader<'a> {
    /// Starts a section, if the line is a heading.
    fn heading(&mut self, words: &[&str]) -> Result<bool, ModelError> {
        if words.iter().any(|word| number(word).is_ok()) {
            return Ok(false);
        }
        let word = |k: usize| words.get(k).map(|word| word.to_ascii_uppercase());
        let section = match word(0).as_deref() {
            Some("INDEP") => Section::Independent,
            Some("BLOCKS") => Section::Blocks,
            Some("SCENARIOS") => Section::Scenarios,
            Some("NODES" | "DISTRIB" | "CHANCE" | "ICC" | "SIMPLE" | "ROBUST" | "PLINQUAD") => {
                return Err(ModelError::NotDiscrete("such sections"));
            }
            _ => return Ok(false),
        };
        for option in [word(1), word(2)]
            .iter()
            .map(|option| option.as_deref())
            .rev()
        {
            match option {
                Some("DISCRETE") => {}
                None | Some("REPLACE") => self.combine = |_, new| new,
                Some("ADD") => self.combine = |old, new| old + new,
                Some("MULTIPLY") => self.combine = |old, new| old * new,
                Some(_) => return Err(ModelError::NotDiscrete("other distributions")),
            }
        }
        let lists_scenarios = section == Section::Scenarios;
        if self.section != Section::Start && lists_scenarios != self.distribution.lists_scenarios {
            return Err(ModelError::NotDiscrete("SCENARIOS beside other sections"));
        }
        (
            self.section,
            self.current,
            self.distribution.lists_scenarios,
        ) = (section, None, lists_scenarios);
        Ok(true)
    }

    fn data(&mut self, line: usize, words: &[&'a str]) -> Result<(), ModelError> {
        // A column's name comes before a keyword.
        let is = |keyword: &str| {
            words[0].eq_ignore_ascii_case(keyword) && self.names.column(words[0]).is_err()
        };
        let (is_bound, mut words) = (["UP", "LO", "FX"].into_iter().any(is), words.to_vec());
        let starts = |keyword: &str| {
            is(keyword)
                || (words[0] == keyword && self.names.row(words[words.len().min(2) - 1]).is_err())
        };
        let (is_block, is_scenario) = (starts("BL"), starts("SC"));
        if is_bound
            && words
                .get(2)
                .is_some_and(|word| self.names.column(word).is_err() && number(word).is_ok())
        {
            words.insert(1, "");
        }
        let words = &words[..];
        match (self.section, words) {
            (Section::Start, _) => Err(ModelError::Expected("INDEP, BLOCKS or SCENARIOS")),
            (Section::Blocks, [_, name, period, probability]) if is_block => {
                let period = self.periods.named(period)?;
                self.open(Key::Block(name), line, probability, period, Some(0))
            }
            (Section::Scenarios, [_, name, parent, probability, period]) if is_scenario => {
                let known = self.scenarios.get(parent).copied();
                if known.is_none() && !parent.eq_ignore_ascii_case("ROOT") {
                    return Err(ModelError::UnknownScenario);
                } else if self.scenarios.insert(name, self.scenarios.len()).is_some() {
                    return Err(ModelError::RepeatedEntry);
                }
                self.open(
                    Key::Scenarios,
                    line,
                    probability,
                    self.periods.named(period)?,
                    known,
                )
            }
            (Section::Independent, _) => {
                let expected =
                    ModelError::Expected("a column, a row, a number, a period and a probability");
                let (change, period, probability) =
                    match words.split_at_checked(3 + usize::from(is_bound)) {
                        Some((change, [probability])) => (change, None, probability),
                        Some((change, [period, probability])) => {
                            (change, Some(self.periods.named(period)?), probability)
                        }
                        _ => return Err(expected),
                    };
                let changes = self.changes(change, is_bound)?;
                let place = changes[0].0;
                self.open(
                    Key::Number(place),
                    line,
                    probability,
                    period.unwrap_or(place.period(self.periods)),
                    None,
                )?;
                self.record(changes)
            }
            _ => self.record(self.changes(words, is_bound)?),
        }
    }

    /// Starts an outcome of the draw `key`.
    fn open(
        &mut self,
        key: Key<'a>,
        line: usize,
        probability: &str,
        period: usize,
        parent: Option<usize>,
    ) -> Result<(), ModelError> {
        let probability = number(probability)?;
        if !(0.0..=1.0).contains(&probability) {
            return Err(ModelError::Expected("a probability from 0 to 1"));
        }
        let Distribution {
            draws,
            lists_scenarios,
        } = &mut self.distribution;
        let draw = *self.draws.entry(key).or_insert_with(|| {
            draws.push(Draw {
                line,
                outcomes: Vec::new(),
            });
            draws.len() - 1
        });
        let outcomes = &mut draws[draw].outcomes;
        match outcomes.first() {
            _ if *lists_scenarios => {}
            Some(first) if first.period != period => {
                return Err(ModelError::Expected("the period of the first realization"));
            }
            Some(_) if period == 0 => return Err(ModelError::RandomAtFirst),
            _ => {}
        }
        let parent = parent.filter(|_| !outcomes.is_empty());
        outcomes.push(Outcome {
            probability,
            period,
            parent,
            changes: Vec::new(),
        });
        self.current = Some(draw);
        Ok(())
    }

    fn record(&mut self, changes: Vec<(Place, f64)>) -> Result<(), ModelError> {
        let draw = self
            .current
            .ok_or(ModelError::Expected("a line that starts with SC or BL"))?;
        let outcomes = &mut self.distribution.draws[draw].outcomes;
        let index = outcomes.len() - 1;
        for (place, value) in changes {
            // Some writers list every number in every scenario.
            let is_as_at_first = || outcomes[0].changes.contains(&(place, value));
            if place.period(self.periods) == 0 && index > 0 && is_as_at_first() {
                continue;
            }
            let before = self.changed.insert(place, [draw, index]);
            if before.is_some_and(|[other, outcome]| other != draw || outcome == index) {
                return Err(ModelError::RepeatedEntry);
            } else if place.period(self.periods) < outcomes[index].period {
                return Err(ModelError::KnownTooLate);
            } else if place.period(self.periods) == 0 && index > 0 {
                return Err(ModelError::RandomAtFirst);
            }
            outcomes[index].changes.push((place, value));
        }
        Ok(())
    }

    /// The numbers that these fields set.
    fn changes(&self, words: &[&str], is_bound: bool) -> Result<Vec<(Place, f64)>, ModelError> {
        let places = match words {
            [kind, _, column, value] if is_bound => {
                let j = self.names.column(column)?;
                let ends = [
                    (!kind.eq_ignore_ascii_case("UP"), Place::Lower(j)),
                    (!kind.eq_ignore_ascii_case("LO"), Place::Upper(j)),
                ];
                Vec::from_iter(
                    ends.into_iter()
                        .filter(|end| end.0)
                        .map(|end| (end.1, *value)),
                )
            }
            [column, pairs @ ..] if matches!(pairs.len(), 2 | 4) => {
                let place = |pair: &[&'_ str]| self.place(column, pair[0]);
                (pairs.chunks(2).map(|pair| Ok((place(pair)?, pair[1]))))
                    .collect::<Result<_, _>>()?
            }
            _ => {
                return Err(ModelError::Expected(
                    "a name with one or two pairs of a row and a number",
                ));
            }
        };
        (places
            .into_iter()
            .map(|(place, word)| Ok((place, self.value(place, number(word)?)?))))
        .collect()
    }

    fn place(&self, column: &str, row: &str) -> Result<Place, ModelError> {
        let [rights, ranges] = &self.names.core.sets;
        let is = |set: &Option<String>, usual: &str| {
            set.as_deref() == Some(column) || column.eq_ignore_ascii_case(usual)
        };
        Ok(match (self.names.column(column), self.names.row(row)?) {
            (Ok(j), None) => Place::Cost(j),
            (Ok(j), Some(i)) if self.periods.of_columns[j] > self.periods.of_rows[i] => {
                return Err(ModelError::NotStaged);
            }
            (Ok(j), Some(i)) => Place::Entry(i, j),
            (_, row) if is(rights, "RHS") => row.map_or(Place::Constant, Place::Right),
            (_, Some(i)) if is(ranges, "RANGES") => Place::Range(i),
            (Err(_), _) => return Err(ModelError::UnknownColumnOrSet),
        })
    }

    /// What the file's number makes of the one at `place`.
    fn value(&self, place: Place, given: f64) -> Result<f64, ModelError> {
        let (model, sides) = (&self.names.core.model, &self.names.core.sides);
        let old = match place {
            Place::Constant => -model.constant,
            Place::Cost(j) => model.columns[j].cost,
            Place::Lower(j) => model.columns[j].lower,
            Place::Upper(j) => model.columns[j].upper,
            Place::Entry(i, j) => self.entries.get(&(i, j)).copied().unwrap_or(0.0),
            Place::Right(i) => sides[i].1,
            Place::Range(i) => sides[i].2.unwrap_or(0.0),
        };
        let new = (self.combine)(old, given);
        match place {
            Place::Lower(_) => checked_range(new, f64::INFINITY).map(|_| new),
            Place::Upper(_) => checked_range(f64::NEG_INFINITY, new).map(|_| new),
            Place::Range(i) => row_range((sides[i].0, sides[i].1, Some(new))).and(finite(new)),
            _ => finite(new),
        }
    }
}
