//! What `-h` shows: the options that a first run needs, and an example, in 80 × 24 characters.

use std::ffi::OsString;

use clap::{Arg, Command};

/// An option's name, and a few words on it.
type Line = (&'static str, &'static str);

/// One screen of help.
struct Brief {
    name: &'static str,
    options: &'static [Line],
    /// The example's files, and its options.
    example: (&'static str, &'static str),
}

const SPLIT: Line = ("split", "Cut one file into N parts, one worker each");
const DROP: Line = ("drop", "Columns to leave out");
const OUT: Line = ("out", "Write the result and report.html into DIR");
const JSON: Line = ("json", "Print the result as JSON");

const VERBS: [Brief; 7] = [
    Brief {
        name: "fit",
        options: &[
            ("target", "The column to predict"),
            (
                "formula",
                "Or the model in R's syntax: 'y ~ arm + log(age)'",
            ),
            ("loss", "squared (default), logistic, poisson, cox, ..."),
            ("l1", "The weight of a lasso penalty"),
            ("l2", "The weight of a ridge penalty"),
            ("cv", "Choose --l1 by cross-validation with K folds"),
            ("std-errors", "Give standard errors, intervals and p-values"),
            DROP,
            SPLIT,
            OUT,
            JSON,
        ],
        example: ("east.csv west.csv", "--target disease --loss logistic"),
    },
    Brief {
        name: "describe",
        options: &[
            ("by", "Describe each level of COL too, or each site()"),
            ("where", "Use only some rows: 'age >= 65'"),
            (
                "formula",
                "Some columns, or curves: 'Surv(time, event) ~ arm'",
            ),
            DROP,
            SPLIT,
            OUT,
            JSON,
        ],
        example: ("east.csv west.csv", "--by disease"),
    },
    Brief {
        name: "pca",
        options: &[
            ("rank", "How many components to find (default 2)"),
            ("l1", "The weight of the penalty that makes them sparse"),
            (
                "standardize",
                "Divide each column by its standard deviation",
            ),
            DROP,
            SPLIT,
            OUT,
            JSON,
        ],
        example: ("lyon.csv porto.csv", "--rank 3 --l1 0.3"),
    },
    Brief {
        name: "solve",
        options: &[
            ("share", "Rows that match add up to one constraint"),
            ("agree", "Columns that match are one variable"),
            ("blocks", "Cut one model into workers by this .dec file"),
            ("relax", "Treat integer columns as continuous"),
            OUT,
            JSON,
        ],
        example: ("leeds.lp lille.lp linz.lp", "--share 'pool_*'"),
    },
    Brief {
        name: "schedule",
        options: &[
            ("grid", "The slots: time, base_kw, and perhaps price"),
            ("objective", "flatten (default), cost or peak"),
            ("limit", "The most that may be drawn in any slot"),
            OUT,
            JSON,
        ],
        example: ("east.csv west.csv", "--grid grid.csv --limit 800"),
    },
    Brief {
        name: "grid",
        options: &[
            ("areas", "Cut the network into N areas (default: its own)"),
            ("model", "pglib (default) or matpower for DC; or ac"),
            OUT,
            JSON,
        ],
        example: ("regions.m", "--out dispatch"),
    },
    Brief {
        name: "minimize",
        options: &[
            ("equalities", "Linear equations on the agreed variables"),
            ("method", "One of `quorate methods` (default auto)"),
            ("tol", "The relative tolerance of the stop"),
            OUT,
            JSON,
        ],
        example: ("left.json right.json", "--out point"),
    },
];

const WORKER: [Line; 7] = [
    ("master", "The master to dial, as HOST:PORT"),
    ("data", "This site's file"),
    (
        "tls",
        "Use mutual TLS, with this folder from `quorate certs`",
    ),
    ("serve", "Stay up, and take one job after another"),
    ("policy", "This site's rules on what may be asked of it"),
    (
        "audit",
        "Log each request, and the kind and size of each reply",
    ),
    OUT,
];

/// The `program`, cut down to its brief help if the `arguments` ask for that. It parses the same.
pub(super) fn as_asked(program: Command, arguments: &[OsString]) -> Command {
    if !arguments.iter().any(|argument| argument == "-h") {
        return program;
    }
    if !program.has_subcommands() {
        let example = "quorate-worker --master 127.0.0.1:7000 --data east.csv";
        return shortened(program, &WORKER, example);
    }
    let is_master = program.get_name() == "quorate-master";
    program.mut_subcommands(|verb| {
        let Some(brief) = VERBS.iter().find(|brief| brief.name == verb.get_name()) else {
            return verb;
        };
        let (name, (files, options)) = (brief.name, brief.example);
        let example = match is_master {
            true => format!(
                "quorate-master --listen 127.0.0.1:7000 --workers {} \\\n    {name} {options}",
                files.split(' ').count()
            ),
            false => format!("quorate {name} {files} {options}"),
        };
        shortened(verb, brief.options, &example)
    })
}

fn shortened(command: Command, options: &[Line], example: &str) -> Command {
    let shorten = |arg: Arg| {
        let place = options
            .iter()
            .position(|(name, _)| arg.get_long() == Some(name));
        let is_shown = place.is_some() || arg.is_positional();
        let arg = arg.help_heading(None).hide_short_help(!is_shown);
        match place {
            Some(place) => arg
                .help(options[place].1)
                .display_order(place)
                .hide_default_value(true)
                .hide_possible_values(true),
            None => arg,
        }
    };
    let example = format!("Example:\n  {example}");
    command.mut_args(shorten).after_help(example)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cli::verbs::{find_option, verbs_with_files};

    #[test]
    fn every_verb_has_a_brief_whose_options_exist() {
        let program = verbs_with_files();
        for verb in program.get_subcommands() {
            let brief = VERBS.iter().find(|brief| brief.name == verb.get_name());
            assert_eq!(brief.is_none(), verb.get_name() == "run", "{verb}");
            for (option, _) in brief.iter().flat_map(|brief| brief.options) {
                assert!(find_option(verb, option).is_some(), "{verb} --{option}");
            }
        }
    }
}
