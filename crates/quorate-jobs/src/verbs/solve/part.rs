//! Reads a worker's model, and finds its agreed columns and shared rows.

use quorate_formats::model;
use quorate_formats::model::Model;
use quorate_net::Fault;
use wildmatch::WildMatch;

use super::{Solve, scenarios};
use crate::dataset::{Source, file_fault};
use crate::report::listed;
use crate::verbs::coupled::fact;
use crate::verbs::coupled::site::Part;

pub(super) fn read(options: &Solve, source: &Source) -> Result<Part, Fault> {
    let read_whole = || model::read(&source.path).map_err(file_fault);
    let mut part = match (&source.block, &source.scenarios) {
        (_, Some(own)) => scenarios::read(&source.path, own)?,
        (Some((path, block)), None) => {
            let whole = read_whole()?;
            let (model, agreed, shared) = model::read_blocks(path, &whole)
                .map_err(file_fault)?
                .cut(&whole, *block);
            Part {
                model,
                agreed,
                shared,
                ..Part::default()
            }
        }
        (None, None) => matched(options, read_whole()?),
    };
    let file = source.path.file_name().unwrap_or_default().display();
    let discrete: Vec<_> = part
        .model
        .columns
        .iter()
        .filter(|column| column.is_discrete)
        .collect();
    if !discrete.is_empty() {
        if !options.relax {
            let message = |names: &str| {
                format!(
                    "{file} has integer columns{names}, which cannot be solved. Give --relax to treat them as continuous."
                )
            };
            let names = format!(" ({})", listed(discrete.iter().map(|column| &column.name)));
            return Err(Fault {
                private: Some(message(&names)),
                ..Fault::new(message(""))
            });
        }
        part.facts.push(fact([
            "warning",
            "integer columns are relaxed, so the objective only bounds the integer optimum.",
        ]));
    }
    if let Some(row) = part
        .shared
        .iter()
        .map(|&i| &part.model.rows[i])
        .find(|row| row.lower > row.upper)
    {
        return Err(Fault::new(format!(
            "{file}: the shared row {} has its lower end above its upper. Swap them.",
            row.name
        )));
    }
    part.row_names = part.model.rows.iter().map(|row| row.name.clone()).collect();
    Ok(part)
}

fn matched(options: &Solve, model: Model) -> Part {
    let names: [Vec<&str>; 2] = [
        model
            .columns
            .iter()
            .map(|column| column.name.as_str())
            .collect(),
        model.rows.iter().map(|row| row.name.as_str()).collect(),
    ];
    let mut facts = Vec::new();
    let [agreed, shared] = [0, 1].map(|kind| {
        let ((option, patterns, _), names) = (options.patterns()[kind], &names[kind]);
        let mut found = Vec::new();
        for pattern in patterns {
            let (glob, before) = (WildMatch::new(pattern), found.len());
            found.extend((0..names.len()).filter(|&k| glob.matches(names[k])));
            facts.extend((found.len() > before).then(|| fact(["matched", option, pattern])));
        }
        found.sort_unstable();
        found.dedup();
        found
    });
    Part {
        model,
        agreed,
        shared,
        facts,
        ..Part::default()
    }
}
