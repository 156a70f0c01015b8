//! Job files: one job, or `[[jobs]]` tables with the keys outside them as defaults.

mod keys;

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::{ArgMatches, Command};
use quorate_jobs::Job;
use quorate_net::{Fault, FaultKind};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use toml::{Spanned, Value};

use super::plan::{Jobs, Plan, Spec};
use super::settings::option_of;
use super::verbs::{find_option, given_options, is_node_option, verbs_with_files};
use super::{Stop, usage_fault};
use crate::node::JobName;

const FORMAT: i64 = 1;

/// The keys outside `[[jobs]]` that are not options.
const OUTER_KEYS: [&str; 4] = ["format", "verb", "files", "jobs"];

type Table = BTreeMap<String, Spanned<Value>>;

#[derive(Deserialize)]
struct JobTables {
    jobs: Vec<Spanned<Table>>,
}

/// Who reads a job file.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Reader {
    /// It needs `files`.
    Launcher,
    /// A master, or a worker that has none.
    Node,
}

/// What the `run` verb is to do.
pub(super) fn plan_of_run(run: &ArgMatches, reader: Reader) -> Result<Plan, Stop> {
    let path = run.get_one::<PathBuf>("job");
    plan(
        path.map_or(Path::new(""), PathBuf::as_path),
        given_options(run),
        reader,
    )
}

/// What the file at `path` says. `more` options take precedence.
pub(super) fn plan(path: &Path, more: Vec<OsString>, reader: Reader) -> Result<Plan, Stop> {
    let text = quorate_formats::read_text(path, 4 << 20)
        .map_err(|error| Fault::new(error.to_string()).of_kind(FaultKind::Input))?;
    let program = verbs_with_files();
    let file = JobFile {
        path,
        text,
        program,
    };
    let outer: Table = file.parse(|error| format!("this is not valid TOML: {error}"))?;
    file.check_format(&outer)?;
    if outer.contains_key("jobs") {
        return file.list(&outer, &more, reader);
    }
    let options = outer
        .iter()
        .filter(|(key, _)| !OUTER_KEYS.contains(&key.as_str()));
    let spec = file.spec(file.verb(outer.get("verb"), 0)?, options)?;
    Ok(spec
        .resolve(more, file.files(&outer, reader)?.as_deref())?
        .into())
}

struct JobFile<'a> {
    path: &'a Path,
    text: String,
    program: Command,
}

impl JobFile<'_> {
    fn place(&self, offset: usize) -> String {
        let line = 1 + self
            .text
            .bytes()
            .take(offset)
            .filter(|&byte| byte == b'\n')
            .count();
        format!("{}, line {line}", self.path.display())
    }

    fn fault(&self, offset: usize, what: &str) -> Fault {
        Fault::new(format!("{}: {what}", self.place(offset))).of_kind(FaultKind::Input)
    }

    fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(Path::new(""))
    }

    fn parse<T: DeserializeOwned>(&self, explain: fn(&str) -> String) -> Result<T, Fault> {
        toml::from_str(&self.text).map_err(|error| {
            self.fault(
                error.span().map_or(0, |span| span.start),
                &explain(error.message()),
            )
        })
    }

    fn check_format(&self, outer: &Table) -> Result<(), Fault> {
        match outer.get("format") {
            Some(format) if format.get_ref().as_integer() != Some(FORMAT) => Err(self.fault(
                format.span().start,
                &format!(
                    "this release reads job files of format {FORMAT}. Write `format = {FORMAT}`, or upgrade Quorate for a later one."
                ),
            )),
            _ => Ok(()),
        }
    }

    /// The verb that is `named`. If none is, the fault is at `offset`.
    fn verb(&self, named: Option<&Spanned<Value>>, offset: usize) -> Result<&Command, Fault> {
        let has_files = |verb: &&Command| verb.get_arguments().any(|arg| arg.get_id() == "files");
        let verbs = || self.program.get_subcommands().filter(has_files);
        let name = named.and_then(|name| name.get_ref().as_str());
        verbs()
            .find(|verb| name == Some(verb.get_name()))
            .ok_or_else(|| {
                let names = Vec::from_iter(verbs().map(Command::get_name)).join(", ");
                self.fault(
                    named.map_or(offset, |name| name.span().start),
                    &format!("set `verb` to one of: {names}."),
                )
            })
    }

    fn files(&self, outer: &Table, reader: Reader) -> Result<Option<Vec<PathBuf>>, Fault> {
        let words = outer.get("files").map(|files| {
            keys::words("files", files.get_ref())
                .map_err(|what| self.fault(files.span().start, &what))
        });
        let words = words.transpose()?.unwrap_or_default();
        if words.is_empty() && reader == Reader::Launcher {
            let path = self.path.display();
            let what =
                format!("{path} names no data. Add a line such as: files = [\"a.csv\", \"b.csv\"]");
            return Err(Fault::new(what).of_kind(FaultKind::Input));
        }
        let files = words.iter().map(|file| self.folder().join(file)).collect();
        Ok((reader == Reader::Launcher).then_some(files))
    }

    fn spec<'k>(
        &self,
        verb: &Command,
        options: impl Iterator<Item = (&'k String, &'k Spanned<Value>)>,
    ) -> Result<Spec, Fault> {
        let read = |(key, value): (&String, &Spanned<Value>)| {
            let read = keys::read(verb, key, value.get_ref(), self.folder());
            Ok((
                key.clone(),
                read.map_err(|what| self.fault(value.span().start, &what))?,
            ))
        };
        Ok(Spec {
            verb: verb.get_name().into(),
            settings: options.map(read).collect::<Result<_, Fault>>()?,
        })
    }

    fn list(&self, outer: &Table, more: &[OsString], reader: Reader) -> Result<Plan, Stop> {
        let JobTables { jobs: tables } =
            self.parse(|_| "`jobs` must be tables. Start each with the line [[jobs]].".into())?;
        let verb_of = |table: &Spanned<Table>| {
            self.verb(
                table.get_ref().get("verb").or(outer.get("verb")),
                table.span().start,
            )
        };
        let verbs: Vec<&Command> = tables.iter().map(verb_of).collect::<Result<_, _>>()?;
        let (mut jobs, mut node) = (Vec::new(), None);
        let mut specs = Vec::new();
        for (table, &verb) in tables.iter().zip(&verbs) {
            let name = self.name(table, specs.iter().map(|(name, _)| name))?;
            specs.push((name, self.job_spec(verb, &verbs, table.get_ref(), outer)?));
        }
        let files = self.files(outer, reader)?;
        for (((name, spec), table), verb) in specs.into_iter().zip(&tables).zip(&verbs) {
            let resolved = spec.resolve(options_for(verb, &verbs, more), files.as_deref());
            let (mut job, options) = resolved.map_err(|stop| match stop {
                Stop::Usage(help) if !help.use_stderr() => Stop::Usage(help),
                stop => {
                    let place = self.place(table.span().start);
                    usage_fault(format!("{place}, job {name}: {}", stop.into_fault())).into()
                }
            })?;
            pair(&mut job, &mut jobs)
                .map_err(|what| self.fault(table.span().start, &format!("job {name}: {what}")))?;
            jobs.push((name, job));
            node = Some(options);
        }
        let what = "`jobs` is empty. Add a [[jobs]] table for each job.";
        let node = node.ok_or_else(|| self.fault(outer["jobs"].span().start, what))?;
        let jobs = Jobs::List(jobs);
        Ok(Plan { jobs, node })
    }

    fn name<'n>(
        &self,
        table: &Spanned<Table>,
        mut earlier: impl Iterator<Item = &'n JobName>,
    ) -> Result<JobName, Fault> {
        let value = table.get_ref().get("name");
        let offset = value.map_or(table.span().start, |name| name.span().start);
        let text = value.and_then(|name| name.get_ref().as_str());
        let what = "each job needs a name. Add a line such as: name = \"adjusted\"";
        let name = text.map_or(Err(what.into()), JobName::new);
        let name = name.map_err(|what| self.fault(offset, &what))?;
        match earlier.find(|other| other.clashes_with(&name)) {
            Some(other) => Err(self.fault(
                offset,
                &format!("an earlier job is named {other}, and the two would share a folder. Give each its own name."),
            )),
            None => Ok(name),
        }
    }

    /// A job's own keys, and the defaults that it has not set and that are not for other verbs.
    fn job_spec(
        &self,
        verb: &Command,
        verbs: &[&Command],
        own: &Table,
        outer: &Table,
    ) -> Result<Spec, Fault> {
        let is_shared =
            |key: &str| ["files", "format"].contains(&key) || is_node_option(&option_of(key));
        if let Some((key, value)) = own.iter().find(|(key, _)| is_shared(key)) {
            let what =
                format!("all jobs of a file share `{key}`. Move it above the first [[jobs]].");
            return Err(self.fault(value.span().start, &what));
        }
        let defaults = outer.iter().filter(|(key, _)| {
            let option = option_of(key);
            !OUTER_KEYS.contains(&key.as_str())
                && !own.keys().any(|key| option_of(key) == option)
                && !is_for_others(&option, verb, verbs)
        });
        let own = own
            .iter()
            .filter(|(key, _)| !["name", "verb"].contains(&key.as_str()));
        self.spec(verb, defaults.chain(own))
    }
}

/// Pairs a job with the `earlier` one that its `compare` names, if it has that key.
fn pair(job: &mut Job, earlier: &mut [(JobName, Job)]) -> Result<(), String> {
    let Some(wanted) = job.compared_with() else {
        return Ok(());
    };
    match earlier
        .iter_mut()
        .find(|(name, _)| name.to_string() == wanted)
    {
        Some((_, other)) => job.pair_with(other),
        None => Err(format!(
            "`compare` names {wanted}, but no earlier job has that name."
        )),
    }
}

/// An option that none of the `verbs` has is for no one, and is left for `verb` to refuse.
fn is_for_others(option: &str, verb: &Command, verbs: &[&Command]) -> bool {
    let has_it = |verb: &Command| find_option(verb, option).is_some();
    !has_it(verb) && verbs.iter().any(|other| has_it(other))
}

/// The command line's options, without those that only other jobs' verbs have.
fn options_for(verb: &Command, verbs: &[&Command], more: &[OsString]) -> Vec<OsString> {
    let (mut kept, mut words) = (Vec::new(), more.iter());
    while let Some(word) = words.next() {
        let text = word.to_string_lossy();
        let given = text.strip_prefix("--").unwrap_or_default();
        let option = given.split('=').next().unwrap_or_default();
        if !is_for_others(option, verb, verbs) {
            kept.push(word.clone());
        } else if option == given
            && (verbs.iter().find_map(|other| find_option(other, option)))
                .is_some_and(|arg| arg.get_action().takes_values())
        {
            words.next();
        }
    }
    kept
}
