//! What can be wrong with a model. No message quotes the file: see `FileError::redacted`.

pub(super) type Flaw = crate::error::Flaw<ModelError>;

#[derive(Debug, thiserror::Error)]
pub(super) enum ModelError {
    #[error(
        "this is not the start of a model.\n\
         An MPS file starts with NAME or ROWS, and an LP file with Minimize or Maximize."
    )]
    NotAModel,
    #[error("the file ends before {0}, so it may be cut short.\nCopy it again, or add that line.")]
    CutShort(&'static str),
    #[error("the line holds a control character, so the file may be damaged.\nDelete it.")]
    ControlCharacter,
    #[error("there is more after {0}.\nKeep one model in each file.")]
    AfterEnd(&'static str),
    #[error("the model has no variables.\nCheck that this is the right file.")]
    NoColumns,
    #[error("{0} are not supported.\nRemove them: only linear constraints can be solved.")]
    Unsupported(&'static str),
    #[error("{0} is expected here.\nCorrect the line.")]
    Expected(&'static str),
    #[error("this is not a number.\nWrite it with a decimal point and no other separator.")]
    NotANumber,
    #[error("the number must be finite here, and less than 1e20 in size.\nCorrect it.")]
    NotFinite,
    #[error("no value can meet this infinite bound.\nCheck its sign.")]
    WrongInfinity,
    #[error("there is no row of this name.\nCorrect the name, or declare the row.")]
    UnknownRow,
    #[error("there is no column of this name.\nCorrect the name, or declare the column.")]
    UnknownColumn,
    #[error("an earlier row has the same name.\nRename one of the two.")]
    RepeatedRow,
    #[error("an earlier line gives the same entry.\nKeep one of the two.")]
    RepeatedEntry,
    #[error(
        "an earlier line gives the same entry, or its mirror image.\n\
         QUADOBJ lists one triangle of Q. Use QMATRIX to list both."
    )]
    MirroredEntry,
    #[error(
        "QMATRIX lists both triangles of Q, but this entry has no equal mirror image.\n\
         Add it, or use QUADOBJ to list one triangle."
    )]
    Asymmetric,
    #[error("the row is already in a block, or among the linking rows.\nList each row once.")]
    RowInTwoBlocks,
    #[error("NBLOCKS says {said}, but {found} blocks with rows follow.\nCorrect the count.")]
    BlockCount { said: usize, found: usize },
    #[error("the file lists no blocks.\nWrite BLOCK 1 and the names of its rows, and so on.")]
    NoBlocks,
    #[error("the blocks are for a presolved model.\nWrite them for the model as it is.")]
    Presolved,
    #[error("there is no period of this name in the time file.\nCorrect the name.")]
    UnknownPeriod,
    #[error("there is no earlier scenario of this name.\nName one, or ROOT.")]
    UnknownScenario,
    #[error(
        "the core file has no column of this name, and no set of right sides or ranges.\nCorrect the name. RHS always stands for the right sides."
    )]
    UnknownColumnOrSet,
    #[error(
        "the period starts before the one above it.\nOrder the core file's rows and columns by period."
    )]
    PeriodsOutOfOrder,
    #[error(
        "a row has a column of a later period, or one of them has no period.\nCheck where the periods start."
    )]
    NotStaged,
    #[error(
        "this number is used before the period in which it becomes known.\nName an earlier period."
    )]
    KnownTooLate,
    #[error("a number of the first period cannot be random.\nStart the second period before it.")]
    RandomAtFirst,
    #[error("{0} are not supported.\nUse INDEP, BLOCKS or SCENARIOS, with DISCRETE distributions.")]
    NotDiscrete(&'static str),
    #[error("the probabilities that start here add up to {0:.4}.\nMake them add up to 1.")]
    Probabilities(f64),
    #[error(
        "the scenarios have over {0} rows, columns and entries in all.\nSample fewer, and write them as SCENARIOS."
    )]
    TooManyScenarios(usize),
}
