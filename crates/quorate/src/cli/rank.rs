//! A worker that a scheduler started puts its rank wherever its arguments say `{rank}`.

use std::ffi::OsString;

use super::Stop;

const PLACEHOLDER: &str = "{rank}";

/// MPI's come first, since `mpirun` inside a Slurm job passes on the one SLURM_PROCID that it has.
const VARIABLES: [&str; 5] = [
    "OMPI_COMM_WORLD_RANK",
    "PMIX_RANK",
    "PMI_RANK",
    "SLURM_PROCID",
    "JOB_COMPLETION_INDEX",
];

/// The arguments, with the rank put in.
pub(super) fn put_in(arguments: Vec<OsString>) -> Result<Vec<OsString>, Stop> {
    let fill = |argument: OsString| match argument.to_str() {
        Some(text) if text.contains(PLACEHOLDER) => {
            Ok(text.replace(PLACEHOLDER, &rank()?.to_string()).into())
        }
        _ => Ok(argument),
    };
    arguments.into_iter().map(fill).collect()
}

fn rank() -> Result<u32, Stop> {
    let read = |variable| Some((variable, std::env::var(variable).ok()?));
    let (variable, value) = VARIABLES.into_iter().find_map(read).ok_or_else(|| {
        Stop::usage(format!(
            "{PLACEHOLDER} needs a rank, but none of {} is set. Start this worker with mpirun, srun or an indexed Job",
            VARIABLES.join(", ")
        ))
    })?;
    let rank = value.trim().parse();
    rank.map_err(|_| Stop::usage(format!("{variable} is {value:?}, which is not a rank")))
}
