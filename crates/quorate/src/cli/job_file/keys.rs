//! One key of a job file. A key is an option of the command line, so the two cannot drift apart.

use std::any::TypeId;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::error::{ContextKind, ErrorKind};
use clap::{Arg, Command};
use quorate_net::topology::Graph;
use toml::Value;

use crate::cli::settings::{self, Settings, option_of};
use crate::cli::verbs::find_option;

/// What `key` sets its option of `verb` to. Paths are relative to `folder`.
pub(super) fn read(
    verb: &Command,
    key: &str,
    value: &Value,
    folder: &Path,
) -> Result<settings::Value, String> {
    let arg = find_option(verb, &option_of(key)).ok_or_else(|| {
        let verb = verb.get_name();
        format!("`{key}` is not an option of {verb}. `quorate {verb} --help` lists them.")
    })?;
    let locate = |word: String| match is_path(arg, &word, folder) {
        true => folder.join(word).into_os_string(),
        false => word.into(),
    };
    let value = match value {
        _ if arg.get_action().takes_values() => {
            settings::Value::Words(words(key, value)?.into_iter().map(locate).collect())
        }
        &Value::Boolean(on) => settings::Value::Flag(on),
        _ => return Err(format!("`{key}` must be true or false.")),
    };
    let alone = Settings::from_iter([(key.to_owned(), value.clone())]);
    check(verb, key, &alone.arguments()).map(|()| value)
}

fn is_path(arg: &Arg, word: &str, folder: &Path) -> bool {
    let is_shape = match word.starts_with("tree") && folder.join(word).is_file() {
        true => false,
        false => Graph::family(word, 1).is_some() || word == "ties",
    };
    let graph_file = arg.get_id() == "graph" && !is_shape;
    graph_file || arg.get_value_parser().type_id() == TypeId::of::<PathBuf>()
}

pub(super) fn words(key: &str, value: &Value) -> Result<Vec<String>, String> {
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
