//! `--policy`: the file that holds a site's rules.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use clap::{Command, Subcommand, ValueEnum};
use quorate_jobs::{AnyVerb, Consent};
use quorate_net::{Fault, FaultKind};
use toml::{Spanned, Value};

const FORMAT: i64 = 1;

const KEYS: &str =
    "format, verbs, columns, min-rows, coefficients-per-row, secure-sum and disclose";

/// What is not set restricts nothing.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Policy {
    pub(super) verbs: Option<Vec<String>>,
    pub(super) columns: Option<Vec<String>>,
    pub(super) min_rows: Option<usize>,
    pub(super) coefficients_per_row: Option<f64>,
    pub(super) secure_sum: bool,
    pub(super) disclose: Vec<Consent>,
}

impl Policy {
    /// A key that is not known is an error, since a misspelt rule would protect nothing.
    pub(super) fn read(path: &Path) -> Result<Self, Fault> {
        let unusable = |what: String| Fault::new(what).of_kind(FaultKind::Input);
        let text = quorate_formats::read_text(path, 4 << 20)
            .map_err(|error| unusable(error.to_string()))?;
        Self::parse(&text).map_err(|(offset, what)| {
            let line = 1 + text
                .bytes()
                .take(offset)
                .filter(|&byte| byte == b'\n')
                .count();
            unusable(format!("{}, line {line}: {what}", path.display()))
        })
    }

    /// An error has the offset that it is at.
    fn parse(text: &str) -> Result<Self, (usize, String)> {
        let table: BTreeMap<Spanned<String>, Value> = toml::from_str(text).map_err(|error| {
            (
                error.span().map_or(0, |span| span.start),
                format!("this is not valid TOML: {}", error.message()),
            )
        })?;
        let (mut policy, mut seen) = (Self::default(), BTreeSet::new());
        for (key, value) in &table {
            let (name, fault) = (key.get_ref().replace('_', "-"), |what| {
                (key.span().start, format!("`{}` {what}", key.get_ref()))
            });
            policy.set(&name, value).map_err(fault)?;
            if !seen.insert(name) {
                return Err(fault("is set twice. Keep one.".into()));
            }
        }
        match seen.contains("format") {
            true => Ok(policy),
            false => Err((0, format!("a policy needs the line `format = {FORMAT}`."))),
        }
    }

    fn set(&mut self, key: &str, value: &Value) -> Result<(), String> {
        match key {
            "format" if value.as_integer() == Some(FORMAT) => {}
            "format" => {
                return Err(format!(
                    "must be {FORMAT} for this release. Upgrade Quorate for a later one."
                ));
            }
            "verbs" => {
                let program = AnyVerb::augment_subcommands(Command::new("quorate"));
                let known = Vec::from_iter(program.get_subcommands().map(Command::get_name));
                self.verbs = Some(
                    choices(value, &known)?
                        .into_iter()
                        .map(|k| known[k].into())
                        .collect(),
                );
            }
            "columns" => self.columns = Some(words(value)?),
            "min-rows" => {
                let count = value.as_integer().and_then(|count| count.try_into().ok());
                self.min_rows =
                    Some(count.ok_or("must be a whole number, 0 or more, with no quotes.")?);
            }
            "coefficients-per-row" => {
                let ratio = value
                    .as_float()
                    .or(value.as_integer().map(|whole| whole as f64));
                let ratio = ratio.filter(|ratio| ratio.is_finite() && *ratio > 0.0);
                self.coefficients_per_row =
                    Some(ratio.ok_or("must be a number above 0, such as 0.33, with no quotes.")?);
            }
            "secure-sum" => {
                self.secure_sum = value
                    .as_bool()
                    .ok_or("must be true or false, with no quotes.")?
            }
            "disclose" => {
                let kinds = Consent::value_variants();
                let names = Vec::from_iter(kinds.iter().filter_map(Consent::to_possible_value));
                let known = Vec::from_iter(names.iter().map(|name| name.get_name()));
                self.disclose = choices(value, &known)?
                    .into_iter()
                    .map(|k| kinds[k])
                    .collect();
            }
            _ => return Err(format!("is not a rule. The keys are {KEYS}.")),
        }
        Ok(())
    }
}

fn words(value: &Value) -> Result<Vec<String>, String> {
    let items = value
        .as_array()
        .map_or(std::slice::from_ref(value), Vec::as_slice);
    let words: Option<_> = items
        .iter()
        .map(|item| item.as_str().map(String::from))
        .collect();
    words.ok_or_else(|| r#"must be a list of names in quotes, such as ["a", "b"]."#.into())
}

/// The places in `known` of the words that `value` lists.
fn choices(value: &Value, known: &[&str]) -> Result<Vec<usize>, String> {
    let place = |word: String| {
        let found = known.iter().position(|name| *name == word);
        found.ok_or_else(|| format!("cannot hold {word:?}. Choose among {}.", known.join(", ")))
    };
    words(value)?.into_iter().map(place).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_key_is_read_and_all_but_the_format_may_be_left_out() {
        assert_eq!(Policy::parse("format = 1"), Ok(Policy::default()));
        let text = "format = 1\nverbs = 'fit'\ncolumns = ['a', 'b']\nmin_rows = 10\n\
                    coefficients-per-row = 1\nsecure-sum = true\ndisclose = ['structure']";
        let expected = Policy {
            verbs: Some(vec!["fit".into()]),
            columns: Some(vec!["a".into(), "b".into()]),
            min_rows: Some(10),
            coefficients_per_row: Some(1.0),
            secure_sum: true,
            disclose: vec![Consent::Structure],
        };
        assert_eq!(Policy::parse(text), Ok(expected));
    }

    #[test]
    fn a_rule_that_cannot_be_applied_is_an_error_at_its_key() {
        for (line, part) in [
            ("min-row = 5", "is not a rule"),
            ("[rules]\nmin-rows = 5", "is not a rule"),
            ("min-rows = -1", "whole number"),
            ("min-rows = 5\nmin_rows = 0", "twice"),
            ("verbs = ['fits']", "Choose among fit"),
            ("columns = [1]", "names in quotes"),
            ("coefficients-per-row = nan", "above 0"),
            ("secure-sum = 'yes'", "true or false"),
            ("disclose = ['rows']", "Choose among structure"),
            ("verbs = [", "not valid TOML"),
        ] {
            let (offset, what) = Policy::parse(&format!("format = 1\n{line}")).unwrap_err();
            assert!(offset > 10 && what.contains(part), "{line}: {what}");
        }
        for text in ["", "format = 2"] {
            assert!(Policy::parse(text).unwrap_err().1.contains("format"));
        }
    }
}
