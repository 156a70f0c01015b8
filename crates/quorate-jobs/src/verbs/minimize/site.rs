//! A worker's block, with the tables that it writes and starts from.

use quorate_admm::worker::{CompositeSite, NamedSite, Site};
use quorate_core::subproblem::composite::Block;
use quorate_net::Fault;

use super::{file, nonlinear};
use crate::dataset::{Held, Source};
use crate::report::as_text;
use crate::verbs::coupled::{PrivateTable, fact};
use crate::verbs::warm::{self, Earlier};

/// What each worker writes for itself.
const TABLES: [&str; 3] = ["variables", "prices", "inequalities"];
const BY_POSITION: [&str; 2] = ["index", "value"];
const BY_NAME: [&str; 2] = ["name", "value"];

fn block(source: &Source) -> Result<Block, Fault> {
    match &source.held {
        Some(Held::Block(make)) => make(&source.path).map_err(|reason| Fault {
            private: Some(format!("{}: {reason}", source.path.display())),
            ..Fault::new("it could not make its block. Its own log says why.")
        }),
        Some(Held::Rows(_)) => Err(Fault::new(
            "`minimize` needs a function, but the worker has rows. Use `fit`.",
        )),
        None => file::read_block(&source.path),
    }
}

pub(super) fn open(source: &Source) -> Result<Box<dyn Site>, Fault> {
    let mut block = block(source)?;
    if block.is_nonlinear() {
        return Ok(Box::new(nonlinear::open(source, block)?));
    }
    let naming = block
        .take_naming()
        .map_err(|what| Fault::new(format!("its block {what}")))?;
    let header = if naming.is_some() {
        BY_NAME
    } else {
        BY_POSITION
    };
    let earlier = TABLES.map(|table| Earlier::<1>::read(source, table, &header));
    let mut facts = Vec::from_iter(warm::declare(source, !earlier[0].is_empty()));
    facts.extend(
        block
            .label
            .as_deref()
            .map(|label| fact(["label", &source.name, label])),
    );
    let (name, tables) = (
        source.name.clone(),
        TABLES.map(|table| PrivateTable::new(source, table)),
    );

    let build = move |block, [variables, prices]: [Vec<String>; 2]| {
        let labels = [variables, prices, Vec::new()];
        let label =
            |labels: &[String], k: usize| labels.get(k).cloned().unwrap_or_else(|| k.to_string());
        let written = labels.clone();
        let deliver = move |lists: [&[f64]; 3]| {
            tables
                .iter()
                .zip(lists)
                .zip(&written)
                .try_for_each(|((table, numbers), labels)| {
                    if numbers.is_empty() {
                        return table.withdraw();
                    }
                    table.write(|writer| {
                        writer.write_record(header)?;
                        (0..numbers.len()).try_for_each(|k| {
                            writer.serialize((as_text(&label(labels, k)), numbers[k]))
                        })
                    })
                })
        };
        let mut site = CompositeSite::new(&name, block, Box::new(deliver))?;
        if !earlier[0].is_empty() {
            let find = |table: usize, k| {
                earlier[table]
                    .get(&[&label(&labels[table], k)])
                    .map(|[x]| x)
            };
            site.start_at(find);
        }
        Ok(site)
    };
    Ok(match naming {
        Some(naming) => {
            let mut site = NamedSite::new(&source.name, block, naming, Box::new(build));
            site.facts = facts;
            Box::new(site)
        }
        None => {
            let mut site = build(block, Default::default())?;
            site.facts = facts;
            Box::new(site)
        }
    })
}
