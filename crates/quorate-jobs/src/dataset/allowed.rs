//! A policy's `columns`. The others are never parsed, and to a job it is as if the file lacked them.

use std::collections::HashSet;

use quorate_formats::FileError;
use quorate_formats::table::{LevelColumn, Request, Rows, Table, name_key};
use quorate_net::Fault;

use super::file_fault;

pub(super) struct Allowed<'a> {
    names: &'a [String],
    keys: HashSet<String>,
}

fn refusal(what: &str) -> Fault {
    Fault::refusal("columns", format!("its policy's `columns` {what}"))
}

impl<'a> Allowed<'a> {
    pub(super) fn new(names: &'a [String]) -> Self {
        Self {
            names,
            keys: names.iter().map(|name| name_key(name)).collect(),
        }
    }

    fn has(&self, name: &str) -> bool {
        self.keys.contains(&name_key(name))
    }

    /// What `read` gives of these columns. A refusal is the same whether or not the file has the column.
    pub(super) fn read(
        &self,
        request: &Request,
        read: impl FnOnce(&Request) -> Result<Rows, FileError>,
    ) -> Result<Rows, Fault> {
        let mut rows = read(&self.narrow(request)?).map_err(|error| {
            let message = error.redacted_to(|name| self.has(name));
            Fault {
                message,
                ..file_fault(error)
            }
        })?;
        match &mut rows {
            Rows::Table(table) => self.restrict(table, request)?,
            Rows::Sparse(_) => {
                return Err(refusal(
                    "cannot be applied to sparse rows, which have no names.",
                ));
            }
            Rows::Empty => {}
        }
        Ok(rows)
    }

    fn restrict(&self, table: &mut Table, request: &Request) -> Result<(), Fault> {
        // Stray quotes make one cell of all that lies between them, other columns included.
        let spans_lines = |column: &&LevelColumn| {
            column
                .levels
                .iter()
                .any(|level| level.contains(['\n', '\r']))
        };
        if let Some(column) = table.level_columns.iter().find(spans_lines) {
            let fault = refusal(&format!(
                "cannot be applied, since a cell of {} has a line break, and may hold other columns. The site must remove it, or any stray quotes.",
                column.name
            ));
            return Err(Fault {
                private: Some(format!("{} {}", fault.message, table.notes.join(" "))),
                ..fault
            });
        }
        table.header.retain(|name| self.has(name));
        let present = HashSet::<String>::from_iter(table.header.iter().map(|name| name_key(name)));
        let absent = self
            .names
            .iter()
            .filter(|name| !request.named_only && !present.contains(&name_key(name)));
        table.notes.extend(absent.map(|name| {
            format!("The site's policy lists the column {name}, which the file lacks.")
        }));
        Ok(())
    }

    fn narrow(&self, request: &Request) -> Result<Request, Fault> {
        // No field may be added to a request without a thought for this.
        let Request {
            columns,
            categorical,
            numeric,
            labels,
            limits,
            verbatim,
            named,
            named_only,
            drop: _,
            missing: _,
            label_limit: _,
            keep_incomplete: _,
        } = request;
        if !columns.is_empty() {
            return Err(refusal(
                "rules out --columns, which could give a column another's name. Leave it out.",
            ));
        }
        let lists = [categorical, numeric, labels, verbatim, named]
            .into_iter()
            .flatten();
        if let Some(name) = lists
            .chain(limits.iter().map(|(name, _)| name))
            .find(|name| !self.has(name))
        {
            return Err(refusal(&format!(
                "does not list {name}. Leave it out, or ask the site."
            )));
        }
        let named = if *named_only {
            named.clone()
        } else {
            self.names.to_vec()
        };
        Ok(Request {
            named,
            named_only: true,
            ..request.clone()
        })
    }
}
