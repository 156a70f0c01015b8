//! What can be wrong with a table. No message quotes a cell: see `FileError::redacted`.

use super::blocks::MAX_RECORD_BYTES;
use super::parts::MAX_PARTS;

#[derive(Debug, thiserror::Error)]
pub(super) enum TableError {
    #[error("{0} files are not supported.\nSave the table as CSV.")]
    Unsupported(&'static str),
    #[error("the cells are separated by spaces.\nSeparate them by commas, semicolons or tabs.")]
    SpaceSeparated,
    #[error(
        "the line is longer than {} MB.\nCheck that this is a table, with one row on each line.",
        MAX_RECORD_BYTES >> 20
    )]
    EndlessLine,
    #[error(
        "a quote that opens in this row is never closed.\n\
         Add a \" at the end of the cell, and write a quote within a cell as \"\"."
    )]
    OpenQuote,

    #[error(
        "the file has no header: its first row holds numbers, not names.\n\
         Add a header, or name the {0} columns with --columns."
    )]
    NoHeader(usize),
    #[error(
        "--columns gives {given} names, but the rows have {found} cells.\nName each column once."
    )]
    ColumnCount { given: usize, found: usize },
    #[error("column {0} has the same name.\nRename one of the two, or leave both out with --drop.")]
    RepeatedName(usize),
    #[error(
        "the column is nested: it holds lists, maps or structs.\nFlatten it, or leave it out with --drop."
    )]
    Nested,
    #[error("{0} needs {1}.\nCorrect the value, or name it in --missing to drop the row.")]
    OutOfRange(String, &'static str),
    #[error("the cell's column has no name.\nName the column in the header, or delete it.")]
    UnnamedColumn,
    #[error(
        "the row is short: it ends after {found} of {expected} cells.\n\
         Complete the row or delete it. A missing value still needs its separator."
    )]
    ShortRow { found: usize, expected: usize },
    #[error(
        "the row has more cells than the {0} columns.\n\
         Put quotes around a cell that holds the separator, or name the extra column."
    )]
    LongRow(usize),

    #[error(
        "the cell is not a number, but most of its column is.\n\
         Correct the cell, or name it in --missing to drop the row. \
         To read the column as levels, use --categorical."
    )]
    TextAmongNumbers,
    #[error(
        "the cell is not a number, and this column must hold numbers.\n\
         Correct the cell, or name it in --missing to drop the row."
    )]
    NumberNeeded,
    #[error(
        "the row has text in place of all its numbers, as a row of units or a second header has.\n\
         Delete the row."
    )]
    TextRow,
    #[error("the number is not finite.\nCorrect the cell, or empty it to drop the row.")]
    NotFinite,
    #[error(
        "the number has a currency sign, a percent sign, brackets or a sign at its end.\n\
         Save the column as plain numbers, or read it as levels with --categorical."
    )]
    Decorated,
    #[error(
        "the cell is not a number with a decimal {0}, which the file's other numbers have.\n\
         Write all numbers in the same way."
    )]
    OtherMark(&'static str),
    #[error(
        "the number is ambiguous: its mark may separate thousands or decimals, \
         and no other number in the file shows which.\n\
         Save the file with decimal points and without thousands separators."
    )]
    AmbiguousMark,

    #[error("the label is not a finite number.\nStart each LIBSVM row with one number.")]
    BadLabel,
    #[error(
        "this is not a LIBSVM entry.\nWrite it as index:value, with a whole index of 0 or more."
    )]
    BadEntry,
    #[error("the value is not a finite number.\nCorrect the entry, or delete it to make it zero.")]
    BadValue,
    #[error("the index is larger than {}.\nNumber the features from 1.", u32::MAX)]
    HugeIndex,
    #[error("the index occurs twice in the row.\nKeep one of the two entries.")]
    RepeatedIndex,

    #[error("a file can be split into 1 to {MAX_PARTS} parts, not {0}.")]
    PartCount(usize),
    #[error("--split-by needs a table with named columns.\nUse --split instead.")]
    NothingToSplitBy,
    #[error("there is no column {name:?} for --split-by.\nThe columns are: {known}.")]
    NoSplitColumn { name: String, known: String },
    #[error("the --split-by column has no values.\nChoose another column, or use --split.")]
    NoSplitValues,
    #[error(
        "the --split-by column has more than {MAX_PARTS} values, and each needs a worker.\n\
         Choose another column, or use --split."
    )]
    TooManySplitValues,
}
