//! Job files. A key is an option of the command line, so the two cannot drift apart.

use std::any::TypeId;
use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::error::{ContextKind, ErrorKind};
use clap::{Arg, ArgMatches, Command};
use quorate_admm::Fault;
use quorate_admm::topology::Graph;
use toml::{Spanned, Value};

const FORMAT: i64 = 1;

/// Keys that only `quorate` acts on. Other programs pass over them, so that one file serves all.
fn is_local(option: &str) -> bool {
    option == "transport" || option.starts_with("sim-")
}

pub(super) struct JobFile {
    path: PathBuf,
    verb: String,
    options: Vec<OsString>,
    local_options: Vec<OsString>,
    files: Vec<PathBuf>,
}

impl JobFile {
    /// The file that the `run` verb names.
    pub(super) fn named_in(matches: &ArgMatches) -> Result<Self, Fault> {
        Self::read(
            matches
                .get_one::<PathBuf>("job")
                .map_or(Path::new(""), PathBuf::as_path),
        )
    }

    pub(super) fn read(path: &Path) -> Result<Self, Fault> {
        let text = quorate_formats::read_text(path, 4 << 20)
            .map_err(|error| Fault::new(error.to_string()))?;
        let fault = |offset: usize, what: &str| {
            let line = 1 + text
                .bytes()
                .take(offset)
                .filter(|&byte| byte == b'\n')
                .count();
            Fault::new(format!("{}, line {line}: {what}", path.display()))
        };
        let keys: BTreeMap<String, Spanned<Value>> = toml::from_str(&text).map_err(|error| {
            fault(
                error.span().map_or(0, |span| span.start),
                &format!("this is not valid TOML: {}", error.message()),
            )
        })?;
        if let Some(format) = keys
            .get("format")
            .filter(|format| format.get_ref().as_integer() != Some(FORMAT))
        {
            return Err(fault(
                format.span().start,
                &format!(
                    "this release reads job files of format {FORMAT}. Write `format = {FORMAT}`, or upgrade Quorate for a later one."
                ),
            ));
        }
        let program = super::launcher::command();
        let verbs = || {
            program
                .get_subcommands()
                .filter(|verb| verb.get_arguments().any(|arg| arg.get_id() == "files"))
        };
        let named = keys.get("verb");
        let verb = verbs()
            .find(|verb| named.and_then(|name| name.get_ref().as_str()) == Some(verb.get_name()));
        let verb = verb.ok_or_else(|| {
            let names = Vec::from_iter(verbs().map(Command::get_name)).join(", ");
            fault(
                named.map_or(0, |name| name.span().start),
                &format!("set `verb` to one of: {names}."),
            )
        })?;

        let mut file = Self {
            path: path.to_owned(),
            verb: verb.get_name().into(),
            options: Vec::new(),
            local_options: Vec::new(),
            files: Vec::new(),
        };
        for (key, value) in keys
            .iter()
            .filter(|(key, _)| !["format", "verb"].contains(&key.as_str()))
        {
            file.add(verb, key, value.get_ref())
                .map_err(|what| fault(value.span().start, &what))?;
        }
        Ok(file)
    }

    fn add(&mut self, verb: &Command, key: &str, value: &Value) -> Result<(), String> {
        let folder = self.path.parent().unwrap_or(Path::new(""));
        if key == "files" {
            self.files = words(key, value)?
                .iter()
                .map(|file| folder.join(file))
                .collect();
            return Ok(());
        }
        let option = key.replace('_', "-");
        let arg = verb
            .get_arguments()
            .find(|arg| arg.get_long() == Some(&option));
        let arg = arg.ok_or_else(|| {
            format!(
                "`{key}` is not an option of {0}. `quorate {0} --help` lists them.",
                self.verb
            )
        })?;
        let arguments: Vec<OsString> = if arg.get_action().takes_values() {
            let spell = |word: &String| {
                let mut argument = OsString::from(format!("--{option}="));
                argument.push(if is_path(arg, word, folder) {
                    folder.join(word)
                } else {
                    word.into()
                });
                argument
            };
            words(key, value)?.iter().map(spell).collect()
        } else {
            let on = value
                .as_bool()
                .ok_or_else(|| format!("`{key}` must be true or false."))?;
            Vec::from_iter(on.then(|| format!("--{option}").into()))
        };
        check(verb, key, &arguments)?;
        if is_local(&option) {
            &mut self.local_options
        } else {
            &mut self.options
        }
        .extend(arguments);
        Ok(())
    }

    /// The verb and its options, followed by `more`.
    pub(super) fn arguments(self, more: Vec<OsString>) -> Vec<OsString> {
        [vec![self.verb.into()], self.options, more].concat()
    }

    /// The arguments of `quorate`, which also runs the workers.
    pub(super) fn arguments_with_files(self, more: Vec<OsString>) -> Result<Vec<OsString>, Fault> {
        if self.files.is_empty() {
            let path = self.path.display();
            return Err(Fault::new(format!(
                "{path} names no data. Add a line such as: files = [\"a.csv\", \"b.csv\"]"
            )));
        }
        let files = self
            .files
            .into_iter()
            .map(PathBuf::into_os_string)
            .collect();
        Ok([
            vec![self.verb.into()],
            self.options,
            self.local_options,
            more,
            vec!["--".into()],
            files,
        ]
        .concat())
    }
}

fn is_path(arg: &Arg, word: &str, folder: &Path) -> bool {
    let is_shape = match word.starts_with("tree") && folder.join(word).is_file() {
        true => false,
        false => Graph::family(word, 1).is_some() || word == "ties",
    };
    let graph_file = arg.get_id() == "graph" && !is_shape;
    graph_file || arg.get_value_parser().type_id() == TypeId::of::<PathBuf>()
}

fn words(key: &str, value: &Value) -> Result<Vec<String>, String> {
    let word = |value: &Value| match value {
        Value::String(text) => Ok(text.clone()),
        Value::Integer(number) => Ok(number.to_string()),
        Value::Float(number) => Ok(number.to_string()),
        _ => Err(format!(
            "`{key}` must be text, a number, or a list of them."
        )),
    };
    value
        .as_array()
        .map_or(std::slice::from_ref(value), Vec::as_slice)
        .iter()
        .map(word)
        .collect()
}

/// Parses one key alone, so that a bad value is reported with its line.
fn check(verb: &Command, key: &str, arguments: &[OsString]) -> Result<(), String> {
    let alone = verb.clone().no_binary_name(true).args_override_self(false);
    let Err(error) = alone.try_get_matches_from(arguments) else {
        return Ok(());
    };
    match error.kind() {
        ErrorKind::MissingRequiredArgument
        | ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand => Ok(()),
        ErrorKind::ArgumentConflict => Err(format!("`{key}` takes one value, not a list.")),
        _ => {
            let choices = error
                .get(ContextKind::ValidValue)
                .map(|values| format!("give one of {values}"));
            let advice = choices.or(std::error::Error::source(&error).map(ToString::to_string));
            Err(format!(
                "`{key}` is not valid: {}.",
                advice.unwrap_or_else(|| error.kind().to_string())
            ))
        }
    }
}
