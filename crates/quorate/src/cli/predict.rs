//! `quorate predict`: a fitted model's predictions for the rows of a file.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{ArgMatches, Args, Command, FromArgMatches};

use super::Stop;
use crate::output::print;

#[derive(Args)]
struct Predict {
    /// The result.json of `fit`
    #[arg(value_name = "RESULT.json")]
    result: PathBuf,

    /// The rows, with the columns that the model uses
    #[arg(value_name = "FILE")]
    file: PathBuf,

    /// Names for a file without a header
    #[arg(long, value_name = "A,B,...", value_delimiter = ',')]
    columns: Vec<String>,

    /// More marks for a missing cell, beside those of the fit
    #[arg(
        long,
        value_name = "A,B",
        value_delimiter = ',',
        allow_hyphen_values = true
    )]
    missing: Vec<String>,
    /// Columns to copy into the output, such as an id
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    keep: Vec<String>,
}

pub(super) fn command() -> Command {
    Predict::augment_args(Command::new("predict"))
        .about("Print a fitted model's prediction for each row of a file, as CSV")
}

pub(super) fn run(matches: &ArgMatches) -> Result<ExitCode, Stop> {
    let Predict {
        result,
        file,
        columns,
        missing,
        keep,
    } = Predict::from_arg_matches(matches)?;
    let predictions = quorate_jobs::predict(&result, &file, &columns, &missing, &keep)?;
    print(predictions.csv.trim_end_matches('\n'))?;
    predictions
        .warnings
        .iter()
        .for_each(|warning| tracing::warn!("{warning}"));
    Ok(ExitCode::SUCCESS)
}
