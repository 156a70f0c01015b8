//! Workers that a scheduler starts, and that find their files by rank.

use std::path::{Path, PathBuf};

use super::cluster::{Cluster, HUB};
use crate::support::{Running, project};

/// A cluster whose files are also there as `part-0.csv` to `part-2.csv`.
fn ranked_cluster() -> Cluster {
    let cluster = Cluster::new(HUB);
    for rank in 0..3 {
        let rows = cluster.scratch.read(&format!("s{}.csv", rank + 1));
        cluster.scratch.write(&format!("part-{rank}.csv"), rows);
    }
    cluster
}

/// Starts `command` with the programs on its path, and with no other variables than it sets.
fn start(cluster: &Cluster, command: &str) -> Running {
    let programs = PathBuf::from(env!("CARGO_BIN_EXE_quorate")).with_file_name("");
    let path = format!("PATH={}:/usr/sbin:/usr/bin:/bin", programs.display());
    let words = [vec!["-i".into(), path], shlex::split(command).unwrap()].concat();
    Running::start(Path::new("env"), &words, &cluster.scratch.path(""))
}

fn worker(cluster: &Cluster) -> String {
    let address = &cluster.address;
    format!("quorate-worker --master {address} --data part-{{rank}}.csv --out out-{{rank}} --json")
}

#[test]
fn a_worker_takes_its_rank_from_whichever_scheduler_started_it() {
    let cluster = ranked_cluster();
    let start = |variables: &str| start(&cluster, &format!("{variables} {}", worker(&cluster)));
    for (variables, reason) in [("", "needs a rank"), ("SLURM_PROCID=../x", "not a rank")] {
        let finished = start(variables).wait();
        assert_eq!(finished.code, Some(2));
        finished.mentions(&[reason]);
    }
    let workers = [
        "JOB_COMPLETION_INDEX=0",
        "SLURM_PROCID=1",
        "SLURM_PROCID=0 OMPI_COMM_WORLD_RANK=2",
    ]
    .map(start);
    cluster.assert_same_point(workers.into_iter().chain([cluster.master("")]));
    assert!(cluster.scratch.path("out-2/result.json").exists());
}

#[test]
#[ignore = "needs Open MPI"]
fn mpirun_starts_the_workers() {
    let cluster = ranked_cluster();
    let master = cluster.master("");
    let mpirun = "HOME=. mpirun --allow-run-as-root --oversubscribe --mca plm isolated -n 3";
    let workers = start(&cluster, &format!("{mpirun} {}", worker(&cluster))).wait();
    assert_eq!(workers.code, Some(0), "{workers:#?}");
    cluster.assert_same_point([master]);
}

#[test]
#[ignore = "needs Slurm, and root"]
fn the_slurm_script_runs_a_job_on_one_node() {
    let cluster = ranked_cluster();
    let ports = cluster
        .free_addresses::<2>()
        .map(|address| address.split_once(':').unwrap().1.to_owned());
    let (slurm, script) = (
        project().join("tests/networks/one-node-slurm"),
        project().join("deploy/slurm.sbatch"),
    );
    let command = format!(
        "QUORATE_MASTER_HOST=localhost {slurm:?} {} sbatch --wait --ntasks=3 --output=result --error=log {script:?} part-{{rank}}.csv fit {} {HUB} --json",
        ports.join(" "),
        cluster.study.options()
    );
    let finished = start(&cluster, &command).wait();
    let log = std::fs::read_to_string(cluster.scratch.path("log"));
    assert_eq!(finished.code, Some(0), "{finished:#?} {log:?}");
    let result: serde_json::Value = serde_json::from_str(&cluster.scratch.read("result")).unwrap();
    assert_eq!(
        result["coefficients"],
        cluster.undisturbed()["coefficients"]
    );
}
