//! `quorate example`.

use std::io;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::builder::PossibleValuesParser;
use clap::{Arg, ArgMatches, Command};
use quorate_jobs::examples::{EXAMPLES, Example};
use quorate_net::Fault;

use super::Stop;
use super::verbs::{further_options, given_options};
use crate::output::{print, table};

/// The folder in which an example keeps an answer.
const KEPT: &str = "plan";

pub(super) fn command() -> Command {
    let names = PossibleValuesParser::new(EXAMPLES.iter().map(|example| example.name));
    let name = Arg::new("name")
        .value_name("NAME")
        .help("The example; leave it out to list them")
        .value_parser(names);
    Command::new("example")
        .about("Write sample files into a folder, and solve them")
        .arg(name)
        .arg(further_options())
}

pub(super) fn run(matches: &ArgMatches) -> Result<ExitCode, Stop> {
    let name = matches.get_one::<String>("name");
    let Some(example) = EXAMPLES
        .iter()
        .find(|example| name.is_some_and(|name| name == example.name))
    else {
        let row = |example: &Example| vec![example.name.to_owned(), example.summary.to_owned()];
        print(&table(&["name", "what it shows"], EXAMPLES.iter().map(row)).trim_fmt())?;
        return Ok(ExitCode::SUCCESS);
    };
    let files = (example.files)();
    let here = PathBuf::from(format!("quorate-example-{}", example.name));
    let folder = write(&here, &files).map(|()| here).or_else(|_| {
        let elsewhere = tempfile::Builder::new()
            .prefix("quorate-example-")
            .tempdir()?
            .keep();
        write(&elsewhere, &files).map(|()| elsewhere)
    });
    let folder = folder.map_err(|error| {
        Fault::new(format!(
            "cannot write the example's files: {error}. Run it in a folder of your own."
        ))
    })?;

    let locate = |word: &str| match files.iter().any(|(name, _)| name == word) || word == KEPT {
        true => folder.join(word).into_os_string(),
        false => word.into(),
    };
    let mut code = ExitCode::SUCCESS;
    let mut commands = example.command.split("&&").peekable();
    while let Some(command) = commands.next() {
        // Where the example keeps an answer for its next command, the user's --out must not move it.
        let (start, out) = command.split_at(command.find("--out").unwrap_or(command.len()));
        let given = given_options(matches).into_iter();
        let own = |words: &str| Vec::from_iter(words.split_whitespace().map(locate));
        let arguments = Vec::from_iter(own(start).into_iter().chain(given).chain(own(out)));
        // --json prints one result, which is the last.
        if commands.peek().is_some() && arguments.iter().any(|word| word == "--json") {
            super::launcher::run_quietly(arguments)?;
            continue;
        }
        let words = Vec::from_iter(arguments.iter().map(|argument| argument.to_string_lossy()));
        let shown = shlex::try_join(words.iter().map(|word| &**word)).unwrap_or_default();
        let _ = writeln!(io::stderr(), "quorate {shown}\n");
        code = super::launcher::run(arguments)?;
    }
    Ok(code)
}

/// Never replaces a file, since the user may have edited it.
fn write(folder: &Path, files: &[(String, String)]) -> io::Result<()> {
    for (name, content) in files {
        let path = folder.join(name);
        std::fs::create_dir_all(path.parent().unwrap_or(folder))?;
        match std::fs::read(&path) {
            Ok(existing) if existing == content.as_bytes() => {}
            Ok(_) => tracing::warn!(
                "{} was changed, and is used as it is. Delete it to get the original.",
                path.display()
            ),
            Err(_) => {
                let mut draft = crate::output::draft(folder)?;
                draft.write_all(content.as_bytes())?;
                draft.persist(path)?;
            }
        }
    }
    Ok(())
}
